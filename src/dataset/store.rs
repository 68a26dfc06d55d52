//! A dataset's folder: who may write to it, and how files get into it.
//!
//! A file is written aside and renamed into place. A whole study holds the folder alone; shards of one study share
//! it, and take turns to look at it or change it.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use super::files::PRIVATE;
use super::files::{part_path, scratch_folder, table_files, write_whole};
use super::manifest::Manifest;
use super::parts::{Part, TableWriter};
use super::rows::{Column, Rows};
use super::tables::Table;
use crate::support::error::{Place, Result, fail};

/// The names of the parts that each study writes anew start with this. Parts that hold runs outlive a study.
const STUDY_PREFIX: &str = "study-";

/// In the private folder: locked by each process for as long as it uses the dataset.
const LEASE_FILE: &str = "lease";
/// In the private folder: locked by the one process whose turn it is.
const TURN_FILE: &str = "turn";
/// In the private folder: holds a hash of the study whose shards are running.
const STUDY_FILE: &str = "study";

pub(crate) struct Store {
    pub folder: PathBuf,
    /// Locked for as long as we use the folder.
    lease: File,
    /// Other shards may hold the lease too.
    is_shared: bool,
    /// The folder was made for us, so it is removed if we write nothing.
    is_new: bool,
}

/// Fails unless the folder is missing, empty or a dataset.
fn check_is_ours(folder: &Path) -> Result<()> {
    let name = folder.display();
    if folder.exists() && !folder.is_dir() {
        fail!("{name}: it is a file, and a dataset is a folder; name another with -o");
    }

    // The entry is read first: a shard that starts meanwhile makes the private folder before anything else.
    let entry = fs::read_dir(folder).ok().and_then(|mut entries| entries.next()?.ok());
    let is_dataset = Manifest::find(folder)?.is_some() || folder.join(PRIVATE).is_dir();
    if !is_dataset && let Some(entry) = entry {
        fail!(
            "{name}: it holds `{}` and is no lasthop dataset, so it is left alone; name a new or empty folder with -o",
            entry.file_name().to_string_lossy()
        );
    }
    Ok(())
}

impl Store {
    /// With `is_shard`, other shards may open the folder too.
    pub fn open(folder: &Path, is_shard: bool) -> Result<Self> {
        check_is_ours(folder)?;

        let is_new = !folder.exists();
        fs::create_dir_all(scratch_folder(folder)).at(folder.display())?;
        let lease = File::create(folder.join(PRIVATE).join(LEASE_FILE)).at(folder.display())?;

        let store = Self { folder: folder.to_owned(), lease, is_shared: is_shard, is_new };
        store.take_lease()?;
        Ok(store)
    }

    fn take_lease(&self) -> Result<()> {
        let _turn = self.turn()?;
        let mut taken = self.lease.try_lock();
        if taken.is_ok() {
            self.remove_leftovers()?;
        }
        if self.is_shared {
            taken = self.lease.unlock().map_err(TryLockError::Error).and_then(|()| self.lease.try_lock_shared());
        }

        let name = self.folder.display();
        match taken {
            Ok(()) => Ok(()),
            Err(TryLockError::WouldBlock) => {
                fail!("{name}: another lasthop is writing to it; wait for that one, or name another folder with -o")
            }
            Err(TryLockError::Error(error)) => {
                fail!("{name}: it cannot be locked ({error}); use a file system with locks")
            }
        }
    }

    /// Call it while holding the lease alone: whatever is unfinished then was left by a process that died.
    fn remove_leftovers(&self) -> Result<()> {
        for entry in fs::read_dir(scratch_folder(&self.folder)).at(self.folder.display())?.flatten() {
            let _ = fs::remove_file(entry.path());
        }
        let _ = fs::remove_file(self.private(STUDY_FILE));
        Ok(())
    }

    fn private(&self, name: &str) -> PathBuf {
        self.folder.join(PRIVATE).join(name)
    }

    /// Joins the shards that are running, and fails if they belong to another study.
    pub fn join(&self, study: &str) -> Result<()> {
        let _turn = self.turn()?;
        let path = self.private(STUDY_FILE);
        if fs::read_to_string(&path).is_ok_and(|running| running != study) {
            fail!(
                "{}: shards of another study are writing to it; wait for them, or name another folder with -o",
                self.folder.display()
            );
        }
        write_whole(&path, |file| file.write_all(study.as_bytes()).at("writing"))
    }

    /// Waits until no other shard is looking at the folder or changing it. The turn lasts until the file is dropped.
    pub fn turn(&self) -> Result<File> {
        let file = File::create(self.private(TURN_FILE)).at(self.folder.display())?;
        file.lock().at(self.folder.display())?;
        Ok(file)
    }

    /// `swept` has a column for each key that the study varies.
    pub fn writer(&self, table: Table, swept: &[Column]) -> TableWriter {
        TableWriter::new(table, Rows::new(&table.columns(swept)), self.folder.clone())
    }

    /// Moves a part into its table under this name, and returns its path.
    pub(super) fn place(&self, part: Part, name: &str) -> Result<PathBuf> {
        let path = part_path(&self.folder, part.table, name);
        fs::create_dir_all(self.folder.join(part.table.name())).at(path.display())?;
        part.file.persist(&path).at(path.display())?;
        Ok(path)
    }

    /// Replaces what an earlier study wrote to `tables` with these parts. Parts that hold runs stay.
    pub fn publish(&self, tables: &[Table], parts: Vec<Part>) -> Result<()> {
        let mut placed: BTreeMap<Table, Vec<PathBuf>> = BTreeMap::new();
        for part in parts {
            let paths = placed.entry(part.table).or_default();
            let name = format!("{STUDY_PREFIX}{:04}", paths.len());
            paths.push(self.place(part, &name)?);
        }

        for &table in tables {
            let fresh = placed.entry(table).or_default();
            for path in table_files(&self.folder, table, STUDY_PREFIX) {
                if !fresh.contains(&path) {
                    fs::remove_file(&path).at(path.display())?;
                }
            }
            // This removes the table's folder only if it is empty.
            let _ = fs::remove_dir(self.folder.join(table.name()));
        }
        Ok(())
    }
}

impl Drop for Store {
    /// A study that wrote nothing leaves nothing.
    fn drop(&mut self) {
        let has_only_private = fs::read_dir(&self.folder).is_ok_and(|entries| entries.count() == 1);
        if has_only_private && !self.is_shared && self.lease.try_lock().is_ok() {
            let made = if self.is_new { self.folder.clone() } else { self.folder.join(PRIVATE) };
            let _ = fs::remove_dir_all(made);
        }
    }
}
