//! The two streams. A closed pipe, as after `| head`, is no error on either.

use std::fmt::Display;
use std::io::Write;

use crate::report::printable;

/// Prints a result on standard output.
pub(super) fn say(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

/// Prints a message on standard error, after its kind: `warning`, `skipped` or `error`.
pub(super) fn tell(kind: &str, text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{kind}: {}", printable(&text.to_string()));
}

pub(super) fn tell_each(kind: &str, messages: &[impl Display]) {
    for message in messages {
        tell(kind, message);
    }
}
