//! A dataset's folder: who may write to it, and how files get into it.
//!
//! A file is written aside and renamed into place. A whole study holds the folder alone; shards of one study share
//! it, and take turns to look at it or change it.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::frame::Frame;
use super::manifest::Manifest;
use super::parts::{Part, TableWriter, batches_in};
use super::rows::{Column, Rows};
use super::tables::Table;
use crate::support::error::{Place, Result, fail};

/// Locks and unfinished files. It also marks a folder as ours before there is a manifest.
pub(super) const PRIVATE: &str = ".lasthop";
/// Parts that hold runs, and parts that are written anew by each study.
pub(super) const RUN_PREFIX: &str = "part-";
const STUDY_PREFIX: &str = "study-";

pub(super) fn temporary_in(folder: &Path) -> io::Result<NamedTempFile> {
    // Opened by hand, so that the file gets the usual permissions and not a private file's.
    tempfile::Builder::new()
        .prefix(".aside-")
        .make_in(folder, |path| File::options().write(true).read(true).create_new(true).open(path))
}

/// Makes `path` hold all that `write` gives, or leaves it as it was.
pub(crate) fn write_whole(path: &Path, write: impl FnOnce(&mut io::BufWriter<&File>) -> Result<()>) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let aside = fs::create_dir_all(folder).and_then(|()| temporary_in(folder)).at(path.display())?;
    let mut writer = io::BufWriter::new(aside.as_file());
    write(&mut writer).at(path.display())?;
    writer.into_inner().at(path.display())?;
    aside.persist(path).map(drop).at(path.display())
}

/// A table's Parquet files whose names start with `prefix`, sorted.
pub(super) fn files(folder: &Path, table: Table, prefix: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder.join(table.name())).into_iter().flatten().flatten();
    let ours = |name: &str| name.starts_with(prefix) && name.ends_with(".parquet") && !name.starts_with('.');
    let mut paths: Vec<PathBuf> =
        entries.filter(|entry| ours(&entry.file_name().to_string_lossy())).map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

/// Reads a table batch by batch, with the columns that `wanted` picks. After each, `step` may thin the rows so far,
/// and says whether to go on.
pub(crate) fn read_table(
    folder: &Path,
    table: Table,
    wanted: &dyn Fn(&str) -> bool,
    mut step: impl FnMut(&mut Frame) -> bool,
) -> Result<Frame> {
    let mut frame = Frame::default();
    for path in files(folder, table, "") {
        for batch in batches_in(&path, wanted)? {
            batch.and_then(|batch| frame.append(&batch)).at(path.display())?;
            if !step(&mut frame) {
                return Ok(frame);
            }
        }
    }
    Ok(if frame.columns.is_empty() { Frame::without_rows(&table.columns(&[])) } else { frame })
}

pub(crate) struct Store {
    pub folder: PathBuf,
    /// Held for as long as we use the folder.
    lease: File,
    is_shared: bool,
    /// The folder was made for us, so it goes again if we write nothing.
    is_new: bool,
}

impl Store {
    /// `is_shard` lets other shards in.
    pub fn open(folder: &Path, is_shard: bool) -> Result<Self> {
        let (private, name) = (folder.join(PRIVATE), folder.display());
        if folder.exists() && !folder.is_dir() {
            fail!("{name}: it is a file, and a dataset is a folder; name another with -o");
        }
        let other = fs::read_dir(folder).ok().and_then(|mut entries| entries.next()).and_then(Result::ok);
        if Manifest::find(folder)?.is_none()
            && let Some(entry) = other.filter(|_| !private.is_dir())
        {
            fail!(
                "{name}: it holds `{}` and is no lasthop dataset, so it is left alone; name a new or empty folder with -o",
                entry.file_name().to_string_lossy()
            );
        }
        let is_new = !folder.exists();
        let lease =
            fs::create_dir_all(private.join("aside")).and_then(|()| File::create(private.join("lease"))).at(&name)?;
        let store = Self { folder: folder.to_owned(), lease, is_shared: is_shard, is_new };
        let _turn = store.turn()?;
        let mut taken = store.lease.try_lock();
        if taken.is_ok() {
            // Nobody else is here, so whatever is unfinished was left by a process that died.
            fs::read_dir(store.scratch()).at(&name)?.flatten().for_each(|entry| drop(fs::remove_file(entry.path())));
            let _ = fs::remove_file(private.join("study"));
        }
        if is_shard {
            taken = store.lease.unlock().map_err(TryLockError::Error).and_then(|()| store.lease.try_lock_shared());
        }
        match taken {
            Ok(()) => Ok(store),
            Err(TryLockError::WouldBlock) => {
                fail!("{name}: another lasthop is writing to it; wait for that one, or name another folder with -o")
            }
            Err(TryLockError::Error(error)) => {
                fail!("{name}: it cannot be locked ({error}); use a file system with locks")
            }
        }
    }

    /// Refuses a shard of another study than the one whose shards are running.
    pub fn join(&self, study: &str) -> Result<()> {
        let (path, _turn) = (self.folder.join(PRIVATE).join("study"), self.turn()?);
        if fs::read_to_string(&path).is_ok_and(|running| running != study) {
            fail!(
                "{}: shards of another study are writing to it; wait for them, or name another folder with -o",
                self.folder.display()
            );
        }
        write_whole(&path, |file| io::Write::write_all(file, study.as_bytes()).at("writing"))
    }

    /// Waits until no other shard is looking at the folder or changing it.
    pub fn turn(&self) -> Result<File> {
        let file = File::create(self.folder.join(PRIVATE).join("turn"));
        file.and_then(|file| file.lock().map(|()| file)).at(self.folder.display())
    }

    fn scratch(&self) -> PathBuf {
        self.folder.join(PRIVATE).join("aside")
    }

    pub fn writer(&self, table: Table, swept: &[Column]) -> TableWriter {
        TableWriter::new(table, Rows::new(&table.columns(swept)), self.scratch())
    }

    pub(super) fn place(&self, part: Part, name: &str) -> Result<PathBuf> {
        let path = self.folder.join(part.table.name()).join(format!("{name}.parquet"));
        fs::create_dir_all(self.folder.join(part.table.name())).at(path.display())?;
        part.file.persist(&path).at(path.display())?;
        Ok(path)
    }

    /// Makes these the only parts of `tables` that do not hold runs.
    pub fn publish(&self, tables: &[Table], parts: Vec<Part>) -> Result<()> {
        let mut placed: Vec<(Table, PathBuf)> = Vec::new();
        for part in parts {
            let (table, number) = (part.table, placed.iter().filter(|placed| placed.0 == part.table).count());
            placed.push((table, self.place(part, &format!("{STUDY_PREFIX}{number:04}"))?));
        }
        for &table in tables {
            for stale in files(&self.folder, table, STUDY_PREFIX)
                .into_iter()
                .filter(|path| placed.iter().all(|placed| placed.1 != *path))
            {
                fs::remove_file(&stale).at(stale.display())?;
            }
            // Fails, as it should, while the table has files.
            let _ = fs::remove_dir(self.folder.join(table.name()));
        }
        Ok(())
    }
}

impl Drop for Store {
    /// A study that wrote nothing leaves nothing.
    fn drop(&mut self) {
        let only_private = fs::read_dir(&self.folder).is_ok_and(|entries| entries.count() == 1);
        if only_private && !self.is_shared && self.lease.try_lock().is_ok() {
            let _ = fs::remove_dir_all(if self.is_new { self.folder.clone() } else { self.folder.join(PRIVATE) });
        }
    }
}
