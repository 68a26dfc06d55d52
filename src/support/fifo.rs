//! A first-in, first-out queue for the event loop. Every packet passes through three of them, and `VecDeque` takes
//! more than twice the instructions, because it wraps around. This one moves its items back to the start of its vector
//! when it runs out of room.

/// Keeps a queue that is nearly empty from moving its items every few packets.
const SPARE_ROOM: usize = 16;

#[derive(Debug)]
pub(crate) struct Fifo<T> {
    items: Vec<T>,
    /// How many at the front of `items` have already left.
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

    /// The item with so many before it.
    #[inline(always)]
    pub fn get(&self, place: usize) -> Option<&T> {
        self.items.get(self.gone + place)
    }

    pub fn items(&self) -> &[T] {
        &self.items[self.gone..]
    }

    pub fn items_mut(&mut self) -> &mut [T] {
        &mut self.items[self.gone..]
    }

    /// The item is made once there is room, so that it is written straight into its place.
    #[inline(always)]
    pub fn push_back(&mut self, item: impl FnOnce() -> T) {
        while self.items.len() == self.items.capacity() {
            self.make_room();
        }
        self.items.push(item());
    }

    /// Leaves room for about as many again, so that moving costs each item little. More would only take up the cache,
    /// since the items wander through all of it.
    #[cold]
    #[inline(never)]
    fn make_room(&mut self) {
        self.items.drain(..self.gone);
        self.gone = 0;
        let wanted = 2 * self.items.len() + SPARE_ROOM;
        if self.items.capacity() < wanted * 3 / 4 {
            self.items.reserve_exact(wanted - self.items.len());
        } else if self.items.capacity() > 2 * wanted {
            self.items.shrink_to(wanted);
        }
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

    /// Removes the first item. Returns it and the item after it by reference, which saves a copy of each.
    #[inline(always)]
    pub fn pop_front(&mut self) -> Option<(&T, Option<&T>)> {
        let first = self.items.get(self.gone)?;
        self.gone += 1;
        Some((first, self.items.get(self.gone)))
    }

    /// Removes the first `count` items, and returns them. It has to hold so many.
    #[inline(always)]
    pub fn pop_many(&mut self, count: usize) -> &[T] {
        let start = self.gone;
        self.gone += count;
        &self.items[start..self.gone]
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;
    use crate::support::random::{Random, Stream};

    #[test]
    fn a_fifo_behaves_as_the_standard_queue() {
        let mut random = Random::new(1, Stream::Scheme, 0);
        let mut fifo = Fifo::new();
        let mut plain = VecDeque::new();
        for _ in 0..2000 {
            let item = random.below(100);
            match random.below(5) {
                0 if item < 30 => {
                    let count = (item % 4).min(plain.len());
                    assert_eq!(fifo.pop_many(count), plain.drain(..count).collect::<Vec<_>>());
                }
                0..2 => {
                    let expected = plain.pop_front().map(|first| (first, plain.front().copied()));
                    assert_eq!(fifo.pop_front().map(|(first, next)| (*first, next.copied())), expected);
                }
                2 => {
                    fifo.push_front(item);
                    plain.push_front(item);
                }
                _ => {
                    fifo.push_back(|| item);
                    fifo.settle_last(|item| *item);
                    let last_not_higher = plain.iter().rposition(|other| *other <= item);
                    plain.insert(last_not_higher.map_or(0, |place| place + 1), item);
                }
            }
            assert!(fifo.items().iter().eq(&plain));
        }
    }
}
