//! Names this build by its source, so that a changed program never reuses an old run, and lists the examples that
//! the binary carries.

use std::hash::{DefaultHasher, Hasher};
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    name_the_build()?;
    list_the_examples()
}

/// Sets `LASTHOP_BUILD` to a hash of the source and of the dependencies' versions.
fn name_the_build() -> io::Result<()> {
    let mut hasher = DefaultHasher::new();
    for file in watched_files(&["src", "Cargo.lock"])? {
        hasher.write(&fs::read(file)?);
    }
    println!("cargo::rustc-env=LASTHOP_BUILD={:016x}", hasher.finish());
    Ok(())
}

/// Writes `examples.rs`: a slice with each example's name and content.
fn list_the_examples() -> io::Result<()> {
    let root = env::current_dir()?;
    let mut entries = String::new();
    for file in watched_files(&["pipelines", "traces"])? {
        entries += &format!("({file:?}, include_bytes!({:?})),", root.join(&file));
    }

    let output = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    fs::write(output.join("examples.rs"), format!("&[{entries}]"))
}

/// The files under these roots. Cargo runs this script again when one of them changes.
fn watched_files(roots: &[&str]) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for root in roots {
        println!("cargo::rerun-if-changed={root}");
        add_files(Path::new(root), &mut files)?;
    }
    Ok(files)
}

/// Adds a file, or all those under a folder. They are sorted, so that the hash is the same on every file system.
fn add_files(path: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    if path.is_dir() {
        let mut entries = fs::read_dir(path)?.collect::<io::Result<Vec<_>>>()?;
        entries.sort_by_key(fs::DirEntry::path);
        for entry in entries {
            add_files(&entry.path(), files)?;
        }
    } else if path.exists() {
        files.push(path.to_owned());
    }
    Ok(())
}
