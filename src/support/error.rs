//! The one error type: a sentence for a person, and whether the call or the input was at fault.

use std::fmt::{self, Display};

/// A word is suggested if at most half of its letters have to change.
const LEAST_LIKENESS: f64 = 0.5;
/// An error lists the known words up to so many.
const MOST_CHOICES: usize = 30;

/// What went wrong, where, and what to do about it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    message: String,
    fault: Fault,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fault {
    /// An input is damaged or out of range, or the work itself failed.
    Input,
    /// A file is of no kind that the task reads.
    ForeignFile,
    CommandLine,
}

/// A result with lasthop's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), fault: Fault::Input }
    }

    /// Puts the file, line or key in front of the message.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// Blames the command line, which changes the exit status.
    pub(crate) fn wrong_call(self) -> Self {
        Self { fault: Fault::CommandLine, ..self }
    }

    /// The error for a file of a kind that the task does not read. In a folder, such a file is passed over.
    pub(crate) fn foreign(message: impl Display) -> Self {
        Self { message: message.to_string(), fault: Fault::ForeignFile }
    }

    pub(crate) fn is_foreign(&self) -> bool {
        self.fault == Fault::ForeignFile
    }

    pub(crate) fn exit_status(&self) -> u8 {
        if self.fault == Fault::CommandLine { 2 } else { 1 }
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Names the place of any library's error.
pub(crate) trait Place<T> {
    fn at(self, place: impl Display) -> Result<T>;
}

impl<T, E: Display> Place<T> for Result<T, E> {
    fn at(self, place: impl Display) -> Result<T> {
        self.map_err(|error| Error::new(error).at(place))
    }
}

/// Returns an [`Error`] with this message, which is written as for `format!`.
macro_rules! fail {
    ($($message:tt)*) => { return Err($crate::support::error::Error::new(format!($($message)*))) };
}
pub(crate) use fail;

/// The known word that `word` is most likely a misspelling of.
pub(crate) fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let mut best = None;
    let mut best_likeness = 0.0;
    for candidate in known {
        let likeness = likeness(&word, &candidate.to_lowercase());
        if likeness >= LEAST_LIKENESS && likeness > best_likeness {
            best = Some(candidate);
            best_likeness = likeness;
        }
    }
    best
}

/// From 0 for words with nothing in common, to 1 or more for the same word.
fn likeness(word: &str, candidate: &str) -> f64 {
    let by_letters = strsim::normalized_damerau_levenshtein(word, candidate);
    // A key that lacks only its section, as `min_rto` for `tcp.min_rto`, is always alike enough.
    let has_same_ending = candidate.rsplit('.').next() == word.rsplit('.').next();
    if has_same_ending { by_letters + LEAST_LIKENESS } else { by_letters }
}

/// The error for a word that is not among `known`, with the nearest spelling or the choices.
pub(crate) fn unknown<'a>(kind: &str, word: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    let known: Vec<&str> = known.into_iter().collect();
    let remedy = match nearest(word, known.iter().copied()) {
        Some(spelling) => format!("did you mean `{spelling}`?"),
        None if known.len() <= MOST_CHOICES => format!("choose from {}", known.join(", ")),
        None => format!("`lasthop list {kind}s` shows them all"),
    };
    Error::new(format!("unknown {kind} `{word}`; {remedy}"))
}
