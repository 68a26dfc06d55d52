//! A first-in, first-out queue for the event loop. Every packet passes three, and `VecDeque` takes more than twice
//! the instructions, as its capacity need not be a power of two.

use std::hint::cold_path;

pub(crate) struct Ring<T> {
    slots: Box<[T]>,
    /// Both count on for ever; their low bits are the slots of the first item and of the next one.
    head: usize,
    tail: usize,
}

impl<T: Copy + Default> Ring<T> {
    pub fn new() -> Self {
        Self { slots: Box::new([T::default(); 4]), head: 0, tail: 0 }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.tail.wrapping_sub(self.head)
    }

    #[inline(always)]
    fn slot(&self, position: usize) -> usize {
        position & (self.slots.len() - 1)
    }

    #[cold]
    #[inline(never)]
    fn grow(&mut self) {
        let length = self.len();
        self.slots = self.iter().copied().chain(std::iter::repeat_n(T::default(), length)).collect();
        (self.head, self.tail) = (0, length);
    }

    /// Adds a last item, for the caller to fill in.
    #[inline(always)]
    pub fn push_back(&mut self) -> &mut T {
        if self.len() == self.slots.len() {
            self.grow();
        }
        let slot = self.slot(self.tail);
        self.tail = self.tail.wrapping_add(1);
        &mut self.slots[slot]
    }

    pub fn push_front(&mut self, item: T) {
        self.push_back();
        (self.head, self.tail) = (self.head.wrapping_sub(1), self.tail.wrapping_sub(1));
        self.slots[self.slot(self.head)] = item;
    }

    /// Lets the last item pass those before it, for as long as `passes` says so of them.
    pub fn move_last_ahead_of(&mut self, passes: impl Fn(&T) -> bool) {
        for position in (1..self.len()).rev().map(|index| self.head.wrapping_add(index)) {
            let (own, before) = (self.slot(position), self.slot(position.wrapping_sub(1)));
            if !passes(&self.slots[before]) {
                break;
            }
            self.slots.swap(own, before);
        }
    }

    #[inline(always)]
    fn front(&self) -> Option<&T> {
        (self.head != self.tail).then(|| &self.slots[self.slot(self.head)])
    }

    /// Lends the item, so that it is copied only to where it goes.
    #[inline(always)]
    pub fn pop_front(&mut self) -> Option<&T> {
        self.pop_and_peek().map(|(item, _)| item)
    }

    /// Also gives the item that is first now.
    #[inline(always)]
    pub fn pop_and_peek(&mut self) -> Option<(&T, Option<&T>)> {
        if self.head == self.tail {
            cold_path();
            return None;
        }
        let slot = self.slot(self.head);
        self.head = self.head.wrapping_add(1);
        Some((&self.slots[slot], self.front()))
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &T> {
        (0..self.len()).map(|index| &self.slots[self.slot(self.head.wrapping_add(index))])
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;
    use crate::random::{Random, Stream};

    #[test]
    fn a_ring_behaves_as_the_standard_queue() {
        let (mut random, mut ring, mut plain) = (Random::new(1, Stream::Scheme, 0), Ring::new(), VecDeque::new());
        for _ in 0..2000 {
            let item = random.below(100);
            match random.below(5) {
                0..2 => assert_eq!(ring.pop_front().copied(), plain.pop_front()),
                2 => {
                    ring.push_front(item);
                    plain.push_front(item);
                }
                _ => {
                    *ring.push_back() = item;
                    ring.move_last_ahead_of(|other| *other > item);
                    plain.insert(plain.iter().rposition(|other| *other <= item).map_or(0, |at| at + 1), item);
                }
            }
            assert!(ring.iter().eq(&plain));
        }
    }
}
