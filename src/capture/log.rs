//! Each connection's records, in memory up to a budget and in a temporary file beyond it.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};

use super::record::Record;
use crate::error::{Place, Result};

/// 64 MB of records.
const BUDGET: usize = 1_000_000;
const TEMPORARY: &str = "a temporary file (set TMPDIR to a folder with room)";

#[derive(Default)]
struct Entry {
    fresh: Vec<Record>,
    /// Where earlier records are in the file, and how many.
    spilled: Vec<(u64, usize)>,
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
        if connection >= self.entries.len() {
            self.entries.resize_with(connection + 1, Entry::default);
        }
        let fresh = &mut self.entries[connection].fresh;
        if fresh.is_empty() {
            self.active.push(connection);
        }
        fresh.push(record);
        self.in_memory += 1;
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
            let entry = &mut self.entries[connection];
            for records in std::mem::take(&mut entry.fresh).chunks(Self::PART / 4) {
                writer.write_all(bytemuck::cast_slice(records))?;
                entry.spilled.push((offset, records.len()));
                offset += size_of_val(records) as u64;
            }
        }
        writer.into_inner()?;
        (self.file, self.in_memory) = (Some(file), 0);
        Ok(())
    }

    /// Gives `each` a connection's records in order: all at once, unless there are very many.
    pub fn read(&self, connection: usize, mut each: impl FnMut(&[Record]) -> Result<()>) -> Result<()> {
        let entry = &self.entries[connection];
        let Some(mut file) = self.file.as_ref().filter(|_| !entry.spilled.is_empty()) else {
            return Self::in_parts(&entry.fresh, each);
        };
        let (mut part, mut left) =
            (Vec::new(), entry.fresh.len() + entry.spilled.iter().map(|extent| extent.1).sum::<usize>());
        for &(offset, count) in &entry.spilled {
            let start = part.len();
            part.resize(start + count, Record::default());
            file.seek(SeekFrom::Start(offset))
                .and_then(|_| file.read_exact(bytemuck::cast_slice_mut(&mut part[start..])))
                .at(TEMPORARY)?;
            left -= count;
            if part.len() >= Self::PART && left >= Self::PART / 4 {
                each(&part)?;
                part.clear();
            }
        }
        part.extend_from_slice(&entry.fresh);
        Self::in_parts(&part, each)
    }

    fn in_parts(mut records: &[Record], mut each: impl FnMut(&[Record]) -> Result<()>) -> Result<()> {
        while records.len() >= Self::PART + Self::PART / 4 {
            let (part, rest) = records.split_at(Self::PART);
            each(part)?;
            records = rest;
        }
        each(records)
    }
}
