//! A set of segments, kept as sorted ranges: what a receiver holds, and what a sender knows it holds.

use std::collections::VecDeque;
use std::ops::Range;

use crate::units::Seq;

#[derive(Debug, Default)]
pub(crate) struct Ranges(VecDeque<Range<Seq>>);

impl Ranges {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The index of the first range that ends at or after `seq`. News is mostly near the end.
    fn reaching(&self, seq: Seq) -> usize {
        let near = self.0.iter().rev().take(4).position(|range| range.end < seq);
        near.map_or_else(|| self.0.partition_point(|range| range.end < seq), |back| self.0.len() - back)
    }

    /// Adds `added`, and tells `on_new` of each part that was not there yet.
    pub fn insert(&mut self, added: Range<Seq>, mut on_new: impl FnMut(Range<Seq>)) {
        let index = self.reaching(added.start);
        if self.0.get(index).is_none_or(|range| range.start > added.end) {
            self.0.insert(index, added.clone());
            return on_new(added);
        }
        if added.start < self.0[index].start {
            on_new(added.start..self.0[index].start);
            self.0[index].start = added.start;
        }
        while self.0[index].end < added.end {
            let joined = self.0.get(index + 1).filter(|next| next.start <= added.end).cloned();
            on_new(self.0[index].end..joined.as_ref().map_or(added.end, |next| next.start));
            self.0[index].end = joined.as_ref().map_or(added.end, |next| next.end);
            if joined.is_some() {
                self.0.remove(index + 1);
            }
        }
    }

    pub fn containing(&self, seq: Seq) -> Option<Range<Seq>> {
        self.0.get(self.reaching(seq + 1)).filter(|range| range.start <= seq).cloned()
    }

    pub fn first(&self) -> Option<Range<Seq>> {
        self.0.front().cloned()
    }

    pub fn remove_below(&mut self, seq: Seq) {
        while self.0.pop_front_if(|range| range.end <= seq).is_some() {}
        if let Some(first) = self.0.front_mut() {
            first.start = first.start.max(seq);
        }
    }

    /// The `rank`-th highest member, from 1.
    pub fn highest(&self, mut rank: u64) -> Option<Seq> {
        for range in self.0.iter().rev() {
            match rank.checked_sub(range.end - range.start) {
                Some(left @ 1..) => rank = left,
                _ => return Some(Seq(range.end.0 - rank)),
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::random::{Random, Stream};

    #[test]
    fn ranges_behave_as_a_plain_set() {
        for seed in 0..200 {
            let (mut random, mut ranges, mut plain) =
                (Random::new(seed, Stream::Scheme, 0), Ranges::default(), BTreeSet::new());
            for _ in 0..30 {
                let start = random.below(100) as u64;
                let end = start + 1 + random.below(8) as u64;
                let mut reported = Vec::new();
                ranges.insert(Seq(start)..Seq(end), |new| reported.extend(new.start.0..new.end.0));
                assert_eq!(reported, (start..end).filter(|seq| plain.insert(*seq)).collect::<Vec<_>>());
                assert!((0..110).all(|seq| ranges.containing(Seq(seq)).is_some() == plain.contains(&seq)));
                assert_eq!(ranges.highest(3), plain.iter().nth_back(2).map(|seq| Seq(*seq)));
            }
        }
    }
}
