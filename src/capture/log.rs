//! Each connection's records, in memory up to a budget and in a temporary file beyond it.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};

use super::record::Record;
use crate::support::error::{Place, Result};

/// 64 MB of records.
const BUDGET: usize = 1_000_000;
const TEMPORARY: &str = "a temporary file (set TMPDIR to a folder with room)";

/// Records are kept in blocks of this many: a vector that doubled would touch twice the memory.
const BLOCK: usize = 1024;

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

    /// Gives `each` a connection's records in order: all at once, unless there are very many.
    pub fn read(&self, connection: usize, mut each: impl FnMut(&[Record]) -> Result<()>) -> Result<()> {
        let Entry { earlier, fresh } = &self.entries[connection];
        if earlier.is_empty() {
            return each(fresh);
        }
        let mut left = fresh.len() + earlier.iter().map(Block::len).sum::<usize>();
        let mut part = Vec::with_capacity(left.min(Self::PART + Self::PART / 4 + BLOCK));
        for block in earlier {
            self.append(block, &mut part).at(TEMPORARY)?;
            left -= block.len();
            if part.len() >= Self::PART && left >= Self::PART / 4 {
                each(&part)?;
                part.clear();
            }
        }
        part.extend_from_slice(fresh);
        each(&part)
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
            let each = |part: &[Record]| {
                assert!(part.len() < 2 * Log::PART);
                read.extend(part.iter().map(|record| record.nanos));
                Ok(())
            };
            log.read(connection, each).unwrap();
            assert!(read.into_iter().eq((0..count).filter(|nanos| connection_of(*nanos) == connection)));
        }
    }
}
