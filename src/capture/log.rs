//! Each connection's records, in memory up to a budget and in a temporary file beyond it.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};

use super::record::Record;
use crate::support::error::{Place, Result, fail};

/// 64 MB of records.
const BUDGET: usize = 1_000_000;
const TEMPORARY: &str = "a temporary file (set TMPDIR to a folder with room)";

/// Records are kept in blocks of this many: a vector that doubled would touch twice the memory.
const BLOCK: usize = 1024;

/// A shorter rest joins the part before it, as it would show too little alone.
const SHORTEST_LAST_PART: usize = Log::PART / 4;

enum Block {
    InMemory(Vec<Record>),
    InFile { offset: u64, count: usize },
}

impl Block {
    fn len(&self) -> usize {
        match self {
            Self::InMemory(records) => records.len(),
            Self::InFile { count, .. } => *count,
        }
    }
}

#[derive(Default)]
struct Entry {
    earlier: Vec<Block>,
    fresh: Vec<Record>,
}

#[derive(Default)]
pub(crate) struct Log {
    entries: Vec<Entry>,
    in_memory: usize,
    /// The entries that have fresh records.
    active: Vec<usize>,
    file: Option<File>,
}

impl Log {
    /// A connection is read back in parts of about this many records, which bounds the memory of inference.
    pub const PART: usize = 300_000;

    #[inline(always)]
    pub(super) fn push(&mut self, connection: usize, record: Record) {
        self.in_memory += 1;
        loop {
            match self.entries.get_mut(connection) {
                Some(Entry { fresh, .. }) if fresh.len() < fresh.capacity() => return fresh.push(record),
                _ => self.make_room(connection),
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn make_room(&mut self, connection: usize) {
        self.entries.resize_with(self.entries.len().max(connection + 1), Entry::default);
        let Entry { earlier, fresh } = &mut self.entries[connection];
        if fresh.is_empty() {
            self.active.push(connection);
        } else if fresh.len() >= BLOCK {
            earlier.push(Block::InMemory(std::mem::replace(fresh, Vec::with_capacity(BLOCK))));
        }
        fresh.reserve(1);
    }

    #[inline(always)]
    pub(super) fn keep_within_budget(&mut self) -> Result<()> {
        if self.in_memory < BUDGET { Ok(()) } else { self.spill().at(TEMPORARY) }
    }

    fn spill(&mut self) -> io::Result<()> {
        let mut file = self.file.take().map_or_else(tempfile::tempfile, Ok)?;
        let mut offset = file.stream_position()?;
        let mut writer = BufWriter::with_capacity(1 << 16, &mut file);
        for connection in self.active.drain(..) {
            let Entry { earlier, fresh } = &mut self.entries[connection];
            earlier.push(Block::InMemory(std::mem::take(fresh)));
            for block in earlier.iter_mut().rev() {
                let Block::InMemory(records) = block else { break };
                let (bytes, count) = (bytemuck::cast_slice(records), records.len());
                writer.write_all(bytes)?;
                (offset, *block) = (offset + bytes.len() as u64, Block::InFile { offset, count });
            }
        }
        writer.into_inner()?;
        (self.file, self.in_memory) = (Some(file), 0);
        Ok(())
    }

    /// A connection's records in order: all at once, unless there are very many.
    pub fn parts(&self, connection: usize) -> Parts<'_> {
        let Entry { earlier, fresh } = &self.entries[connection];
        let left = fresh.len() + earlier.iter().map(Block::len).sum::<usize>();
        Parts { log: self, blocks: earlier.iter(), fresh, left }
    }

    /// All of a connection's records, for joining them with another capture's.
    pub fn whole(&self, connection: usize) -> Result<Vec<Record>> {
        const MOST_RECORDS: usize = 2 * Log::PART;
        let parts = self.parts(connection);
        if parts.left > MOST_RECORDS {
            fail!(
                "a connection is over the limit of {MOST_RECORDS} packets for joining two captures; cut both with editcap"
            );
        }
        Ok(parts.collect::<Result<Vec<_>>>()?.concat())
    }

    fn append(&self, block: &Block, part: &mut Vec<Record>) -> io::Result<()> {
        match *block {
            Block::InMemory(ref records) => part.extend_from_slice(records),
            Block::InFile { offset, count } => {
                let (mut file, start) = (self.file.as_ref().ok_or(io::ErrorKind::NotFound)?, part.len());
                part.resize(start + count, Record::default());
                file.seek(SeekFrom::Start(offset))?;
                file.read_exact(bytemuck::cast_slice_mut(&mut part[start..]))?;
            }
        }
        Ok(())
    }
}

/// Reads one connection back.
pub(crate) struct Parts<'a> {
    log: &'a Log,
    blocks: std::slice::Iter<'a, Block>,
    fresh: &'a [Record],
    /// The records that have not been given out.
    left: usize,
}

impl Parts<'_> {
    pub fn is_done(&self) -> bool {
        self.left == 0
    }
}

impl<'a> Iterator for Parts<'a> {
    type Item = Result<Cow<'a, [Record]>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.is_done() {
            return None;
        }
        if self.blocks.len() == 0 {
            self.left = 0;
            return Some(Ok(Cow::Borrowed(self.fresh)));
        }
        let mut part = Vec::with_capacity(self.left.min(Log::PART + SHORTEST_LAST_PART + BLOCK));
        for block in self.blocks.by_ref() {
            if let Err(error) = self.log.append(block, &mut part).at(TEMPORARY) {
                return Some(Err(error));
            }
            self.left -= block.len();
            if part.len() >= Log::PART && self.left >= SHORTEST_LAST_PART {
                return Some(Ok(Cow::Owned(part)));
            }
        }
        part.extend_from_slice(self.fresh);
        self.left = 0;
        Some(Ok(Cow::Owned(part)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_come_back_whole_and_in_order_from_memory_and_from_the_file() {
        let (mut log, count) = (Log::default(), 2 * BUDGET as i64 + 5000);
        let connection_of = |nanos: i64| usize::from(nanos % 3 == 0) + usize::from(nanos % 3000 == 0);
        for nanos in 0..count {
            log.push(connection_of(nanos), Record { nanos, ..Record::default() });
            log.keep_within_budget().unwrap();
        }
        for connection in 0..3 {
            let mut read = Vec::new();
            for part in log.parts(connection).map(Result::unwrap) {
                assert!(part.len() < 2 * Log::PART);
                read.extend(part.iter().map(|record| record.nanos));
            }
            assert!(read.into_iter().eq((0..count).filter(|nanos| connection_of(*nanos) == connection)));
        }
    }
}
