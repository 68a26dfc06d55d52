//! A set of segments, kept as sorted ranges: what a receiver holds, and what a sender knows it holds.

use std::collections::VecDeque;
use std::ops::Range;

use crate::units::Seq;

#[derive(Debug, Default)]
pub(crate) struct Ranges {
    /// Rising, and no two touch. Holes open near the end and fill near the start, and a deque is cheap at both.
    all: VecDeque<Range<Seq>>,
}

impl Ranges {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Adds `added`, and tells `on_new` of each part that was not there yet. Returns the range that holds it now.
    #[inline(always)]
    pub fn insert(&mut self, added: Range<Seq>, mut on_new: impl FnMut(Range<Seq>)) -> Range<Seq> {
        // Mostly the last range grows.
        if let Some(last) = self.all.back_mut()
            && last.start <= added.start
            && added.start <= last.end
        {
            if last.end < added.end {
                on_new(last.end..added.end);
                last.end = added.end;
            }
            return last.clone();
        }
        self.insert_elsewhere(added, &mut on_new)
    }

    #[inline(always)]
    fn insert_elsewhere(&mut self, added: Range<Seq>, on_new: &mut impl FnMut(Range<Seq>)) -> Range<Seq> {
        let index = self.all.partition_point(|range| range.end < added.start);
        let Some(mut joined) = self.all.get(index).filter(|range| range.start <= added.end).cloned() else {
            self.all.insert(index, added.clone());
            on_new(added.clone());
            return added;
        };

        if added.start < joined.start {
            on_new(added.start..joined.start);
            joined.start = added.start;
        }

        // Fill each gap up to the next range, and swallow that range, or else up to the end of what is added.
        while joined.end < added.end {
            let touches = self.all.get(index + 1).is_some_and(|next| next.start <= added.end);
            let swallowed = if touches { self.all.remove(index + 1) } else { None };
            let next = swallowed.unwrap_or(added.end..added.end);
            on_new(joined.end..next.start);
            joined.end = next.end;
        }
        self.all[index] = joined.clone();
        joined
    }

    #[inline(always)]
    pub fn remove_below(&mut self, seq: Seq) {
        while let Some(first) = self.all.front_mut()
            && first.start < seq
        {
            first.start = seq;
            if first.end <= seq {
                self.all.pop_front();
            }
        }
    }

    /// The `rank`-th highest member, from 1.
    pub fn highest(&self, mut rank: u64) -> Option<Seq> {
        for range in self.all.iter().rev() {
            let members = range.end - range.start;
            if rank <= members {
                return Some(Seq(range.end.0 - rank));
            }
            rank -= members;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::support::random::{Random, Stream};

    #[test]
    fn ranges_behave_as_a_plain_set() {
        for seed in 0..200 {
            let mut random = Random::new(seed, Stream::Scheme, 0);
            let mut ranges = Ranges::default();
            let mut plain = BTreeSet::new();
            for _ in 0..30 {
                let start = random.below(100) as u64;
                let end = start + 1 + random.below(8) as u64;
                let mut reported = Vec::new();
                let holder = ranges.insert(Seq(start)..Seq(end), |new| reported.extend(new.start.0..new.end.0));
                assert_eq!(reported, (start..end).filter(|seq| plain.insert(*seq)).collect::<Vec<_>>());
                assert_eq!(Some(holder.end.0), (start..).find(|seq| !plain.contains(seq)));
                assert_eq!(Some(holder.start.0), (0..=start).rev().take_while(|seq| plain.contains(seq)).last());

                let floor = random.below(60) as u64;
                ranges.remove_below(Seq(floor));
                plain = plain.split_off(&floor);
                assert_eq!(ranges.is_empty(), plain.is_empty());
                assert_eq!(ranges.highest(3), plain.iter().nth_back(2).map(|seq| Seq(*seq)));
            }
        }
    }
}
