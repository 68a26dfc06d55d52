//! Names this build by its source, so that a changed program never reuses an old run, and lists the examples that
//! the binary carries.

use std::hash::{DefaultHasher, Hasher};
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn files_under(path: &Path) -> io::Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(Vec::from_iter(path.exists().then(|| path.to_owned())));
    }
    let mut entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    entries.sort();
    Ok(entries.iter().map(|entry| files_under(entry)).collect::<io::Result<Vec<_>>>()?.concat())
}

fn watched(roots: [&str; 2]) -> io::Result<Vec<PathBuf>> {
    roots.iter().for_each(|root| println!("cargo::rerun-if-changed={root}"));
    Ok(roots.iter().map(|root| files_under(Path::new(root))).collect::<io::Result<Vec<_>>>()?.concat())
}

fn main() -> io::Result<()> {
    let mut hasher = DefaultHasher::new();
    for file in watched(["src", "Cargo.lock"])? {
        hasher.write(&fs::read(file)?);
    }
    println!("cargo::rustc-env=LASTHOP_BUILD={:016x}", hasher.finish());

    let root = env::current_dir()?;
    let entry = |file: &PathBuf| format!("({file:?}, include_bytes!({:?})),", root.join(file));
    let entries: String = watched(["pipelines", "traces"])?.iter().map(entry).collect();
    fs::write(PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default()).join("examples.rs"), format!("&[{entries}]"))
}
