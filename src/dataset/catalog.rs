//! The runs that a folder already holds, and how it comes to hold just one study's.
//!
//! A batch of runs is one file of the same name in each of their tables. The one in `runs` is placed last, so a
//! file without its twin there is a dead process's, and is removed.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use rustc_hash::FxHashSet;

use super::frame::Frame;
use super::parts::{Part, batches_in};
use super::rows::{Cell, Column};
use super::store::{PRIVATE, RUN_PREFIX, Store, files};
use super::tables::Table;
use crate::support::error::{Place, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct RunId(pub u64);

impl RunId {
    pub fn text(self) -> String {
        format!("{:016x}", self.0)
    }

    pub fn of(cell: &Cell) -> Self {
        Self(u64::from_str_radix(&cell.text(), 16).unwrap_or(0))
    }
}

/// What a batch's file name says: `part-<first run>-<layout>-<hash of its runs>-<milliseconds of work>-<its tables>`.
struct Batch {
    name: String,
    runs: Vec<RunId>,
}

impl Batch {
    fn field(&self, index: usize) -> &str {
        self.name.split('-').nth(index).unwrap_or_default()
    }

    fn seconds(&self) -> f64 {
        self.field(4).parse::<f64>().unwrap_or(0.0) / 1e3
    }
}

pub(crate) struct Catalog<'a> {
    store: &'a Store,
    /// A hash of the swept columns and their values, which a reused run's row has to have too.
    layout: &'a str,
    batches: Vec<Batch>,
}

impl<'a> Catalog<'a> {
    /// To be called, and used, during the store's turn.
    pub fn scan(store: &'a Store, layout: &'a str) -> Result<Self> {
        let mut catalog = Self { store, layout, batches: Vec::new() };
        let stem = |path: &PathBuf| path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        for path in files(&store.folder, Table::Runs, RUN_PREFIX) {
            let (name, mut frame) = (stem(&path), Frame::default());
            let is_whole = |table: &Table| batches_in(&catalog.path(*table, &name), &|_| false).is_ok();
            let read = batches_in(&path, &|_| false)
                .and_then(|mut batches| batches.try_for_each(|batch| frame.append(&batch?)));
            // A file that a crash left unreadable, or that was deleted, only costs its runs.
            if read.is_ok() && catalog.tables_of(&name).iter().all(is_whole) {
                catalog.batches.push(Batch {
                    name,
                    runs: frame.column("run_id").at(path.display())?.iter().map(RunId::of).collect(),
                });
            }
        }
        let names: FxHashSet<&str> = catalog.batches.iter().map(|batch| batch.name.as_str()).collect();
        for orphan in Table::OF_RUNS.iter().rev().flat_map(|table| files(&store.folder, *table, RUN_PREFIX)) {
            if !names.contains(stem(&orphan).as_str()) {
                fs::remove_file(&orphan).at(orphan.display())?;
            }
        }
        Ok(catalog)
    }

    /// The tables that a batch has a file in: the last field of its name has a bit for each.
    fn tables_of(&self, name: &str) -> Vec<Table> {
        let bits = name.rsplit('-').next().and_then(|bits| u32::from_str_radix(bits, 16).ok()).unwrap_or(0);
        Table::OF_RUNS.into_iter().filter(|table| bits & table.batch_bit() != 0).collect()
    }

    fn path(&self, table: Table, name: &str) -> PathBuf {
        self.store.folder.join(table.name()).join(format!("{name}.parquet"))
    }

    pub fn runs(&self) -> FxHashSet<RunId> {
        self.batches.iter().flat_map(|batch| batch.runs.iter().copied()).collect()
    }

    /// How many runs are not `wanted`, and the seconds that they took.
    pub fn unwanted(&self, wanted: impl Fn(RunId) -> bool) -> (usize, f64) {
        self.batches.iter().fold((0, 0.0), |(count, seconds), batch| {
            let stale = batch.runs.iter().filter(|run| !wanted(**run)).count();
            (count + stale, seconds + batch.seconds() * stale as f64 / batch.runs.len().max(1) as f64)
        })
    }

    /// Puts a batch in its tables. `first` orders it among the others. To be called during the store's turn.
    pub fn commit(
        store: &Store,
        layout: &str,
        first: u64,
        runs: &[RunId],
        seconds: f64,
        mut parts: Vec<Part>,
    ) -> Result<()> {
        let order = |part: &Part| Table::OF_RUNS.iter().position(|table| *table == part.table).unwrap_or(0);
        let (bits, hash) = (
            parts.iter().fold(0, |bits, part| bits | part.table.batch_bit()),
            blake3::hash(bytemuck::cast_slice(&runs.iter().map(|run| run.0).collect::<Vec<_>>())),
        );
        let name = format!("{RUN_PREFIX}{first:09}-{layout}-{}-{:.0}-{bits:x}", &hash.to_hex()[..8], seconds * 1e3);
        parts.sort_by_key(order);
        parts.into_iter().try_for_each(|part| store.place(part, &name).map(drop))
    }

    /// Leaves one row set for each `wanted` run, under the present layout.
    /// With `keeps_others`, files that lose runs are kept whole in a folder, which is returned.
    pub fn prune(
        mut self,
        swept: &[Column],
        keeps_others: bool,
        wanted: impl Fn(RunId) -> bool,
        swept_cells: impl Fn(RunId) -> Option<Vec<Cell<'static>>>,
    ) -> Result<PathBuf> {
        let (attic, mut seen) = (self.store.folder.join(PRIVATE).join("replaced"), FxHashSet::default());
        if keeps_others {
            let _ = fs::remove_dir_all(&attic);
        }
        // Batches that can stay go first, or a rewritten one could take the name of one that is then removed.
        self.batches
            .sort_by_cached_key(|batch| batch.field(2) != self.layout || batch.runs.iter().any(|run| !wanted(*run)));
        for batch in &self.batches {
            let kept: Vec<RunId> = batch.runs.iter().copied().filter(|run| wanted(*run) && seen.insert(*run)).collect();
            if kept.len() == batch.runs.len() && batch.field(2) == self.layout {
                continue;
            }
            if !kept.is_empty() {
                self.rewrite(batch, swept, &kept.iter().filter_map(|run| Some((*run, swept_cells(*run)?))).collect())?;
            }
            for table in self.tables_of(&batch.name).into_iter().rev() {
                let (path, shelf) = (self.path(table, &batch.name), attic.join(table.name()));
                let shelve = || {
                    fs::create_dir_all(&shelf)
                        .and_then(|()| fs::rename(&path, shelf.join(path.file_name().unwrap_or_default())))
                };
                if keeps_others && kept.len() < batch.runs.len() { shelve() } else { fs::remove_file(&path) }
                    .at(path.display())?;
            }
        }
        Ok(attic)
    }

    fn rewrite(&self, batch: &Batch, swept: &[Column], kept: &BTreeMap<RunId, Vec<Cell>>) -> Result<()> {
        let mut parts = Vec::new();
        for table in self.tables_of(&batch.name) {
            let (columns, mut writer) = (table.columns(swept), self.store.writer(table, swept));
            for rows in batches_in(&self.path(table, &batch.name), &|_| true)? {
                let mut frame = Frame::default();
                frame.append(&rows?)?;
                let place =
                    |column: &Column| swept.iter().position(|swept| swept == column).filter(|_| table == Table::Runs);
                let sources: Vec<_> = columns.iter().map(|column| (place(column), frame.find(&column.name))).collect();
                for (row, run) in frame.column("run_id")?.iter().enumerate() {
                    let Some(values) = kept.get(&RunId::of(run)) else { continue };
                    let cells = sources
                        .iter()
                        .map(|(place, old)| place.map(|place| &values[place]).or(old.map(|old| &old[row])));
                    writer.add(|rows| cells.for_each(|cell| rows.put_cell(cell.unwrap_or(&Cell::Null))))?;
                }
            }
            parts.extend(writer.finish()?);
        }
        let (runs, share) = (kept.keys().copied().collect::<Vec<_>>(), kept.len() as f64 / batch.runs.len() as f64);
        Self::commit(
            self.store,
            self.layout,
            batch.field(1).parse().unwrap_or(0),
            &runs,
            batch.seconds() * share,
            parts,
        )
    }
}
