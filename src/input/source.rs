//! What a user's words name: files, folders, patterns, rates and models.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use super::judges::LABELS_BESIDE;
use super::ring::{is_named_as_capture, rings};
use crate::channel::models::{MODELS, ModelCall};
use crate::support::error::{Error, Place, Result, fail, nearest};
use crate::support::settings::Value;
use crate::units::Rate;

/// Folders are searched this deep, which ends a loop of links.
const MOST_DEPTH: usize = 32;
/// So many of a folder's files are searched for the name that was meant.
const MOST_SIBLINGS: usize = 5000;

#[derive(Clone)]
pub(crate) enum Origin {
    File(PathBuf),
    /// The files of a ring buffer, which are one capture.
    Ring(Vec<PathBuf>),
    StandardInput,
    Constant(Rate),
    Model(ModelCall),
}

/// An input that has a name, and has not been read yet.
#[derive(Clone)]
pub(crate) struct Source {
    pub name: String,
    pub origin: Origin,
}

/// The inputs that a command names.
pub(crate) struct Listing {
    pub sources: Vec<Source>,
    /// The names of the files that are meant as inputs, whatever they hold.
    meant: BTreeSet<String>,
}

impl Listing {
    /// The inputs that the `texts` stand for, each once. File names are relative to `base`.
    pub fn of(texts: &[impl AsRef<str>], base: &Path) -> Result<Self> {
        let mut sources = Vec::new();
        let mut listed = BTreeSet::new();
        let mut meant = BTreeSet::new();
        for text in texts.iter().map(AsRef::as_ref) {
            // Joined to `base`, it would name that whole folder.
            if text.is_empty() {
                fail!("an input's name is empty; name a file, or `.` for this folder");
            }
            let is_folder = base.join(text).is_dir();
            for source in Source::each_in(text, base)? {
                if !is_folder || source.file().is_some_and(is_named_as_input) {
                    meant.insert(source.name.clone());
                }
                if listed.insert(source.name.clone()) {
                    sources.push(source);
                }
            }
        }
        Ok(Self { sources: Source::with_rings_joined(sources), meant })
    }

    /// Whether a source that gave this error only happens to lie in a folder of inputs.
    pub fn is_side_file(&self, source: &Source, error: &Error) -> bool {
        error.is_foreign() && !self.meant.contains(&source.name)
    }
}

/// A capture's name, or one without an ending, as published traces often have.
fn is_named_as_input(file: &Path) -> bool {
    file.extension().is_none() || is_named_as_capture(file)
}

impl Source {
    fn named(name: &str, origin: Origin) -> Self {
        Self { name: name.to_owned(), origin }
    }

    /// One input, for a key that names one.
    pub fn single(text: &str, base: &Path) -> Result<Self> {
        match <[Self; 1]>::try_from(Listing::of(&[text], base)?.sources) {
            Ok([source]) => Ok(source),
            Err(_) => fail!("{text}: one file is needed here, and this names several"),
        }
    }

    /// The names of its files, relative to `base`.
    pub fn files(&self, base: &Path) -> Vec<String> {
        match &self.origin {
            Origin::File(file) => vec![relative_name(file, base)],
            Origin::Ring(files) => files.iter().map(|file| relative_name(file, base)).collect(),
            _ => Vec::new(),
        }
    }

    /// This source, or the first file of a ring buffer under the same name.
    pub(super) fn first_file(&self) -> Self {
        match &self.origin {
            Origin::Ring(files) => Self::named(&self.name, Origin::File(files[0].clone())),
            _ => self.clone(),
        }
    }

    /// Each file on its own, even if it is of a ring buffer. `NAME=FILE` gives a file another name.
    fn each_in(text: &str, base: &Path) -> Result<Vec<Self>> {
        let path = base.join(text);
        if let Some(origin) = origin_without_file(text, &path).map_err(Error::wrong_call)? {
            return Ok(vec![Self::named(text, origin)]);
        }

        if !path.exists()
            && let Some((name, file)) = text.split_once('=')
            && !name.is_empty()
            && base.join(file).is_file()
        {
            return Ok(vec![Self::named(name, Origin::File(base.join(file)))]);
        }

        let mut files = Vec::new();
        if path.is_dir() {
            add_files_under(&path, &mut files, 0).at(text)?;
        } else if !path.exists() && text.contains(['*', '?', '[']) {
            let pattern = Path::new(&glob::Pattern::escape(&base.to_string_lossy())).join(text);
            files.extend(glob::glob(&pattern.to_string_lossy()).at(text)?.flatten().filter(|path| path.is_file()));
        } else {
            return Ok(vec![Self::named(text, Origin::File(path))]);
        }
        if files.is_empty() {
            fail!("{text}: there are no files in it, or none that match");
        }

        let source = |file: PathBuf| Self { name: relative_name(&file, base), origin: Origin::File(file) };
        Ok(files.into_iter().map(source).collect())
    }

    fn file(&self) -> Option<&Path> {
        if let Origin::File(path) = &self.origin { Some(path) } else { None }
    }

    /// Each ring buffer takes the name and the place of its first file.
    fn with_rings_joined(sources: Vec<Self>) -> Vec<Self> {
        let rings = rings(sources.iter().enumerate().filter_map(|(place, source)| Some((place, source.file()?))));
        let mut sources: Vec<Option<Self>> = sources.into_iter().map(Some).collect();
        for ring in rings {
            let members: Vec<Self> = ring.iter().filter_map(|place| sources[*place].take()).collect();
            let files = members.iter().filter_map(Self::file).map(Path::to_owned).collect();
            sources[ring[0]] = Some(Self::named(&members[0].name, Origin::Ring(files)));
        }
        sources.into_iter().flatten().collect()
    }
}

fn relative_name(file: &Path, base: &Path) -> String {
    file.strip_prefix(base).unwrap_or(file).to_string_lossy().into_owned()
}

/// Standard input, a model or a rate, if `text` names one and there is nothing at `path`.
fn origin_without_file(text: &str, path: &Path) -> Result<Option<Origin>> {
    if text == "-" {
        return Ok(Some(Origin::StandardInput));
    }
    if path.exists() {
        return Ok(None);
    }
    if let Some(model) = ModelCall::parse(text)? {
        return Ok(Some(Origin::Model(model)));
    }
    let starts_as_number = text.starts_with(|letter: char| letter.is_ascii_digit() || letter == '-');
    let ends_as_rate = ["bps", "bit/s", "bit"].iter().any(|unit| text.to_lowercase().ends_with(unit));
    // A bare number is taken for a rate too, so that its error says that the unit is missing.
    if starts_as_number && (ends_as_rate || text.parse::<f64>().is_ok()) {
        return Ok(Some(Origin::Constant(Rate::parse(text)?)));
    }
    Ok(None)
}

/// Adds the files in a folder and below it, in the order of their names.
fn add_files_under(folder: &Path, found: &mut Vec<PathBuf>, depth: usize) -> io::Result<()> {
    let mut entries = std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    entries.sort();
    for entry in entries.into_iter().filter(|entry| !is_never_an_input(entry)) {
        if !entry.is_dir() {
            found.push(entry);
        } else if depth < MOST_DEPTH {
            add_files_under(&entry, found, depth + 1)?;
        }
    }
    Ok(())
}

/// Hidden files, documents, labels, and a dataset that is an earlier result.
fn is_never_an_input(entry: &Path) -> bool {
    let name = entry.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_document = name.starts_with("readme") || name.starts_with("license");
    name.starts_with('.') || is_document || name == LABELS_BESIDE || entry.join(".lasthop").exists()
}

/// The error for a file that is not there, with the file or the model that may have been meant.
pub(super) fn not_found(path: &Path) -> Error {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let could_be_model = !name.contains('.') || name.contains(':');
    let model_name = name.split(':').next().unwrap_or_default();
    if could_be_model && let Some(model) = nearest(model_name, MODELS.iter().map(|model| model.name)) {
        return Error::new(format!("no such file or model; did you mean the model `{model}`?"));
    }

    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten().take(MOST_SIBLINGS);
    let siblings: Vec<String> = entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    match nearest(&name, siblings.iter().map(String::as_str)) {
        Some(sibling) => Error::new(format!("no such file; did you mean `{sibling}`?")),
        None => Error::new(
            "no such file; an input is a file, a folder, a rate such as 10Mbps, or a model (`lasthop list models`)",
        ),
    }
}
