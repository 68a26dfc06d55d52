//! The runs that a folder already holds, and how it comes to hold just one study's.
//!
//! A batch of runs is one file of the same name in each of their tables. The one in `runs` is placed last, so a
//! file without its twin there was left by a process that died, and is removed.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;

use super::batch_name::{BatchName, RUN_PREFIX};
use super::cell::Cell;
use super::files::{PRIVATE, part_path, table_files};
use super::frame::Frame;
use super::parquet_file::batches_in;
use super::parts::Part;
use super::reading::frame_of;
use super::rows::Column;
use super::store::Store;
use super::tables::Table;
use super::tables::of_runs::run_key;
use crate::support::error::{Place, Result};

/// The hexadecimal digits of a batch's hash. They only have to tell apart batches that start at the same run.
const HASH_DIGITS: usize = 8;

/// A hash of all that decides a run's results.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct RunId(pub u64);

impl RunId {
    /// As it stands in the `run_id` column.
    pub fn text(self) -> String {
        format!("{:016x}", self.0)
    }

    /// Text that is not an id gives 0, which no study wants.
    pub fn parse(text: &str) -> Self {
        Self(u64::from_str_radix(text, 16).unwrap_or(0))
    }
}

/// A batch whose files are written, but not yet in their tables.
pub(crate) struct FinishedBatch {
    /// The place of its first run in the study.
    pub first: u64,
    pub runs: Vec<RunId>,
    /// What those took to compute.
    pub seconds: f64,
    pub parts: Vec<Part>,
}

impl FinishedBatch {
    /// Puts the files in their tables, that of `runs` last. Call it during the store's turn.
    pub fn commit(mut self, store: &Store, layout: &str) -> Result<()> {
        let ids: Vec<u64> = self.runs.iter().map(|run| run.0).collect();
        let name = BatchName {
            first: self.first,
            layout: layout.to_owned(),
            hash: blake3::hash(bytemuck::cast_slice(&ids)).to_hex()[..HASH_DIGITS].to_owned(),
            seconds: self.seconds,
            table_bits: self.parts.iter().fold(0, |bits, part| bits | part.table.batch_bit()),
        };

        self.parts.sort_by_key(|part| Table::OF_RUNS.iter().position(|table| *table == part.table));
        for part in self.parts {
            store.place(part, &name.to_string())?;
        }
        Ok(())
    }
}

/// A batch that the folder holds.
struct StoredBatch {
    /// Its files' name, without the extension.
    stem: String,
    name: BatchName,
    runs: Vec<RunId>,
}

/// The stored runs that a study does not want.
#[derive(Default)]
pub(crate) struct Unwanted {
    pub runs: usize,
    /// What they took to compute.
    pub seconds: f64,
}

/// The swept columns' cells for each run that a rewritten batch keeps.
type KeptRuns = BTreeMap<RunId, Vec<Cell<'static>>>;

pub(crate) struct Catalog<'a> {
    store: &'a Store,
    /// A hash of the study's swept columns, which a reused run's row has to have too.
    layout: &'a str,
    batches: Vec<StoredBatch>,
}

fn stem_of(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

/// A file's first column, which in `runs` is the id.
fn first_column(path: &Path) -> Result<Frame> {
    let mut frame = Frame::default();
    for batch in batches_in(path, &|_| false)? {
        frame.append(frame_of(&batch?)?);
    }
    Ok(frame)
}

fn run_ids(frame: &Frame) -> Result<Vec<RunId>> {
    let cells = frame.column(run_key::run_id.name)?;
    Ok(cells.iter().map(|cell| RunId::parse(&cell.text())).collect())
}

impl<'a> Catalog<'a> {
    /// Call it, and use the catalog, during the store's turn.
    pub fn scan(store: &'a Store, layout: &'a str) -> Result<Self> {
        let mut batches = Vec::new();
        for path in table_files(&store.folder, Table::Runs, RUN_PREFIX) {
            let stem = stem_of(&path);
            let name = BatchName::parse(&stem);

            // A batch with an unreadable or a missing file is left out, so its runs are done again.
            let Ok(frame) = first_column(&path) else { continue };
            let is_whole = |table| batches_in(&part_path(&store.folder, table, &stem), &|_| false).is_ok();
            if name.tables().all(is_whole) {
                batches.push(StoredBatch { stem, name, runs: run_ids(&frame).at(path.display())? });
            }
        }

        let catalog = Self { store, layout, batches };
        catalog.remove_orphans()?;
        Ok(catalog)
    }

    /// Removes the files that belong to no whole batch, those in `runs` first.
    fn remove_orphans(&self) -> Result<()> {
        let stems: FxHashSet<&str> = self.batches.iter().map(|batch| batch.stem.as_str()).collect();
        for table in Table::OF_RUNS.into_iter().rev() {
            for path in table_files(&self.store.folder, table, RUN_PREFIX) {
                if !stems.contains(stem_of(&path).as_str()) {
                    fs::remove_file(&path).at(path.display())?;
                }
            }
        }
        Ok(())
    }

    pub fn runs(&self) -> FxHashSet<RunId> {
        self.batches.iter().flat_map(|batch| batch.runs.iter().copied()).collect()
    }

    pub fn unwanted(&self, is_wanted: impl Fn(RunId) -> bool) -> Unwanted {
        let mut unwanted = Unwanted::default();
        for batch in &self.batches {
            let runs = batch.runs.iter().filter(|run| !is_wanted(**run)).count();
            unwanted.runs += runs;
            unwanted.seconds += batch.name.seconds * runs as f64 / batch.runs.len().max(1) as f64;
        }
        unwanted
    }

    /// Where [`Self::prune`] keeps the files of the runs that it replaced.
    pub fn replaced_folder(&self) -> PathBuf {
        self.store.folder.join(PRIVATE).join("replaced")
    }

    /// Leaves each wanted run in the tables once, with the `swept` columns, and takes all other runs out.
    ///
    /// With `keeps_replaced`, a file that loses runs moves to [`Self::replaced_folder`], and is not deleted.
    pub fn prune(
        mut self,
        swept: &[Column],
        keeps_replaced: bool,
        is_wanted: impl Fn(RunId) -> bool,
        swept_cells: impl Fn(RunId) -> Vec<Cell<'static>>,
    ) -> Result<()> {
        if keeps_replaced {
            let _ = fs::remove_dir_all(self.replaced_folder());
        }

        // Batches that can stay go first, or a rewritten one could take the name of one that is then removed.
        self.batches.sort_by_cached_key(|batch| {
            let can_stay = batch.name.layout == self.layout && batch.runs.iter().all(|run| is_wanted(*run));
            !can_stay
        });

        let mut seen = FxHashSet::default();
        for batch in &self.batches {
            let kept: Vec<RunId> =
                batch.runs.iter().copied().filter(|run| is_wanted(*run) && seen.insert(*run)).collect();
            let loses_runs = kept.len() < batch.runs.len();
            if !loses_runs && batch.name.layout == self.layout {
                continue;
            }

            if !kept.is_empty() {
                let kept = kept.iter().map(|run| (*run, swept_cells(*run))).collect();
                self.rewrite(batch, swept, &kept)?;
            }
            self.take_out(batch, keeps_replaced && loses_runs)?;
        }
        Ok(())
    }

    /// Takes a batch's files out of their tables, that of `runs` first.
    fn take_out(&self, batch: &StoredBatch, keeps_files: bool) -> Result<()> {
        for table in batch.name.tables().rev() {
            let path = part_path(&self.store.folder, table, &batch.stem);
            if keeps_files {
                let replaced = self.replaced_folder();
                fs::create_dir_all(replaced.join(table.name())).at(path.display())?;
                fs::rename(&path, part_path(&replaced, table, &batch.stem)).at(path.display())?;
            } else {
                fs::remove_file(&path).at(path.display())?;
            }
        }
        Ok(())
    }

    /// Commits a new batch with the `kept` runs of an old one.
    fn rewrite(&self, batch: &StoredBatch, swept: &[Column], kept: &KeptRuns) -> Result<()> {
        let mut parts = Vec::new();
        for table in batch.name.tables() {
            parts.extend(self.rewrite_table(table, batch, swept, kept)?);
        }

        let kept_share = kept.len() as f64 / batch.runs.len() as f64;
        let rewritten = FinishedBatch {
            first: batch.name.first,
            runs: kept.keys().copied().collect(),
            seconds: batch.name.seconds * kept_share,
            parts,
        };
        rewritten.commit(self.store, self.layout)
    }

    fn rewrite_table(&self, table: Table, batch: &StoredBatch, swept: &[Column], kept: &KeptRuns) -> Result<Vec<Part>> {
        /// Where a rewritten column's cells come from.
        enum Source<'a> {
            /// The run's swept cell with this index.
            Swept(usize),
            Old(&'a [Cell<'static>]),
            Missing,
        }

        let columns = table.columns(swept);
        let mut writer = self.store.writer(table, swept);
        for old_rows in batches_in(&part_path(&self.store.folder, table, &batch.stem), &|_| true)? {
            let old = frame_of(&old_rows?)?;
            let source_of = |column: &Column| match swept.iter().position(|swept| swept == column) {
                Some(index) if table == Table::Runs => Source::Swept(index),
                _ => old.find(&column.name).map_or(Source::Missing, Source::Old),
            };
            let sources: Vec<Source> = columns.iter().map(source_of).collect();

            for (row, run) in run_ids(&old)?.iter().enumerate() {
                let Some(swept_cells) = kept.get(run) else { continue };
                writer.add(|rows| {
                    for source in &sources {
                        rows.put_cell(match source {
                            Source::Swept(index) => &swept_cells[*index],
                            Source::Old(cells) => &cells[row],
                            Source::Missing => &Cell::Null,
                        });
                    }
                })?;
            }
        }
        writer.finish()
    }
}
