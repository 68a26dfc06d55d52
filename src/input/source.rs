//! What a user's words name: files, folders, patterns, rates and models.

use std::path::{Path, PathBuf};

use super::LABELS_BESIDE;
use crate::channel::models::{MODELS, ModelCall};
use crate::support::error::{Error, Place, Result, fail, nearest};
use crate::support::settings::Value;
use crate::units::Rate;

#[derive(Clone)]
pub(crate) enum Origin {
    File(PathBuf),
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

fn files_under(folder: &Path, found: &mut Vec<PathBuf>, depth: usize) -> std::io::Result<()> {
    let mut entries = std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    entries.sort();
    for entry in entries {
        let name = entry.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let is_aside =
            name.starts_with('.') || name.starts_with("readme") || name.starts_with("license") || name == LABELS_BESIDE;
        if entry.is_dir() {
            // A dataset among the inputs is an earlier result. The depth ends a loop of links.
            if !is_aside && !entry.join(".lasthop").exists() && depth < 32 {
                files_under(&entry, found, depth + 1)?;
            }
        } else if !is_aside {
            found.push(entry);
        }
    }
    Ok(())
}

impl Source {
    /// The inputs that `text` stands for. File names are relative to `base`.
    pub fn expand(text: &str, base: &Path) -> Result<Vec<Self>> {
        let named = |origin| Ok(vec![Self { name: text.to_owned(), origin }]);
        let path = base.join(text);
        if text == "-" {
            return named(Origin::StandardInput);
        }
        if !path.is_file() {
            if let Some(model) = ModelCall::parse(text).map_err(Error::wrong_call)?.filter(|_| !path.is_dir()) {
                return named(Origin::Model(model));
            }
            let is_quantity = text.starts_with(|letter: char| letter.is_ascii_digit() || letter == '-')
                && (text.parse::<f64>().is_ok()
                    || ["bps", "bit/s", "bit"].iter().any(|unit| text.to_lowercase().ends_with(unit)));
            if is_quantity && !path.exists() {
                return named(Origin::Constant(Rate::parse(text).map_err(Error::wrong_call)?));
            }
        }
        let mut files = Vec::new();
        if path.is_dir() {
            files_under(&path, &mut files, 0).at(text)?;
        } else if !path.exists() && text.contains(['*', '?', '[']) {
            let pattern = Path::new(&glob::Pattern::escape(&base.to_string_lossy())).join(text);
            files.extend(glob::glob(&pattern.to_string_lossy()).at(text)?.flatten().filter(|path| path.is_file()));
        } else {
            return named(Origin::File(path));
        }
        if files.is_empty() {
            fail!("{text}: there are no files in it, or none that match");
        }
        let source = |file: PathBuf| Self {
            name: file.strip_prefix(base).unwrap_or(&file).to_string_lossy().into_owned(),
            origin: Origin::File(file),
        };
        Ok(files.into_iter().map(source).collect())
    }

    /// One input, for a key that names one.
    pub fn single(text: &str, base: &Path) -> Result<Self> {
        match <[Self; 1]>::try_from(Self::expand(text, base)?) {
            Ok([source]) => Ok(source),
            Err(_) => fail!("{text}: one file is needed here, and this names several"),
        }
    }
}

/// What went wrong with a file that is not there, and what may have been meant.
pub(super) fn not_found(path: &Path) -> Error {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let siblings: Vec<String> = std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .take(5000)
        .map(|entry| entry.file_name().to_string_lossy().into_owned())
        .collect();
    let model = nearest(name.split(':').next().unwrap_or_default(), MODELS.iter().map(|model| model.name))
        .filter(|_| !name.contains('.') || name.contains(':'));
    match (model, nearest(&name, siblings.iter().map(String::as_str))) {
        (Some(model), _) => Error::new(format!("no such file or model; did you mean the model `{model}`?")),
        (None, Some(sibling)) => Error::new(format!("no such file; did you mean `{sibling}`?")),
        (None, None) => Error::new(
            "no such file; an input is a file, a folder, a rate such as 10Mbps, or a model (`lasthop list models`)",
        ),
    }
}
