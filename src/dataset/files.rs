//! Where a dataset's files lie, and how a file comes to be there whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::tables::Table;
use crate::support::error::{Place, Result};

/// The folder for locks and unfinished files. It also marks a dataset as ours before there is a manifest.
pub(super) const PRIVATE: &str = ".lasthop";

/// Where a dataset's unfinished files are written.
pub(super) fn scratch_folder(dataset: &Path) -> PathBuf {
    dataset.join(PRIVATE).join("aside")
}

pub(super) fn part_path(dataset: &Path, table: Table, name: &str) -> PathBuf {
    dataset.join(table.name()).join(format!("{name}.parquet"))
}

/// A table's Parquet files whose names start with `prefix`, sorted. Hidden files are unfinished, and are left out.
pub(super) fn table_files(dataset: &Path, table: Table, prefix: &str) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(dataset.join(table.name())) else { return Vec::new() };

    let mut paths = Vec::new();
    for entry in entries.flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with(prefix) && name.ends_with(".parquet") && !name.starts_with('.') {
            paths.push(entry.path());
        }
    }
    paths.sort();
    paths
}

pub(super) fn temporary_in(folder: &Path) -> io::Result<NamedTempFile> {
    // `tempfile` would let only the owner read the file. Opened here, it gets the usual permissions.
    let open = |path: &Path| File::options().write(true).read(true).create_new(true).open(path);
    tempfile::Builder::new().prefix(".aside-").make_in(folder, open)
}

/// Makes `path` hold all that `write` gives, or leaves it as it was.
pub(crate) fn write_whole(path: &Path, write: impl FnOnce(&mut BufWriter<&File>) -> Result<()>) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(folder).at(path.display())?;
    let aside = temporary_in(folder).at(path.display())?;

    let mut writer = BufWriter::new(aside.as_file());
    write(&mut writer).at(path.display())?;
    writer.into_inner().at(path.display())?;

    aside.persist(path).at(path.display())?;
    Ok(())
}
