//! A first-in, first-out queue for the event loop. Every packet passes three, and `VecDeque` takes more than twice
//! the instructions to wrap around. This one moves its items back to the start when it runs out of room.

pub(crate) struct Fifo<T> {
    items: Vec<T>,
    /// So many at the front have left.
    gone: usize,
}

impl<T: Copy> Fifo<T> {
    pub fn new() -> Self {
        Self { items: Vec::new(), gone: 0 }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.items.len() - self.gone
    }

    pub fn items(&self) -> &[T] {
        &self.items[self.gone..]
    }

    /// The item is made once there is room, so that it is written straight into its place.
    #[inline(always)]
    pub fn push_back(&mut self, item: impl FnOnce() -> T) {
        while self.items.len() == self.items.capacity() {
            self.make_room();
        }
        self.items.push(item());
    }

    /// Leaves room for twice as many again, so that moving costs each item little.
    #[cold]
    #[inline(never)]
    fn make_room(&mut self) {
        self.items.drain(..std::mem::take(&mut self.gone));
        self.items.reserve(2 * self.items.len() + 16);
    }

    pub fn push_front(&mut self, item: T) {
        if self.gone > 0 {
            self.gone -= 1;
            self.items[self.gone] = item;
        } else {
            self.items.insert(0, item);
        }
    }

    /// Lets the last item pass those before it that have a higher key.
    pub fn settle_last<Key: Ord>(&mut self, key: impl Fn(&T) -> Key) {
        let items = &mut self.items[self.gone..];
        if let Some((last, others)) = items.split_last() {
            let place = others.iter().rposition(|other| key(other) <= key(last)).map_or(0, |before| before + 1);
            items[place..].rotate_right(1);
        }
    }

    /// Lends the first item, so that it is copied only to where it goes, and the one that is first now.
    #[inline(always)]
    pub fn pop_front(&mut self) -> Option<(&T, Option<&T>)> {
        let first = self.items.get(self.gone)?;
        self.gone += 1;
        Some((first, self.items.get(self.gone)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;
    use crate::support::random::{Random, Stream};

    #[test]
    fn a_line_behaves_as_the_standard_queue() {
        let (mut random, mut line, mut plain) = (Random::new(1, Stream::Scheme, 0), Fifo::new(), VecDeque::new());
        for _ in 0..2000 {
            let item = random.below(100);
            match random.below(5) {
                0..2 => {
                    let expected = plain.pop_front().map(|first| (first, plain.front().copied()));
                    assert_eq!(line.pop_front().map(|(first, next)| (*first, next.copied())), expected);
                }
                2 => {
                    line.push_front(item);
                    plain.push_front(item);
                }
                _ => {
                    line.push_back(|| item);
                    line.settle_last(|item| *item);
                    plain.insert(plain.iter().rposition(|other| *other <= item).map_or(0, |at| at + 1), item);
                }
            }
            assert!(line.items().iter().eq(&plain));
        }
    }
}
