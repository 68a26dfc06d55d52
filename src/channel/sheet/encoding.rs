//! From a file's bytes to text, whatever its encoding and line ends.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The bytes that are searched for the zeros of UTF-16.
const ENCODING_SAMPLE_BYTES: usize = 512;
/// The letters that are searched for signs of a binary file.
const BINARY_SAMPLE_LETTERS: usize = 4096;
/// What terminals and editors put into text: bell, backspace, tab, line ends, form feed, Ctrl-Z and escape.
const CONTROLS_IN_TEXT: &str = "\x07\x08\t\n\r\x0c\x1a\x1b";
/// DOS ends a file with Ctrl-Z.
const DOS_END: char = '\x1a';

/// The text in `bytes`, or `None` if they are binary.
pub(crate) fn decode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let text = transcode(bytes);
    let is_binary = |letter: char| letter.is_ascii_control() && !CONTROLS_IN_TEXT.contains(letter);
    if text.chars().take(BINARY_SAMPLE_LETTERS).any(is_binary) {
        return None;
    }

    let has_old_mac_lines = !text.contains('\n') && text.contains('\r');
    if has_old_mac_lines || text.contains(DOS_END) {
        return Some(text.replace(DOS_END, "").replace("\r\n", "\n").replace('\r', "\n").into());
    }
    Some(text)
}

/// Any legacy code page is read as Windows-1252. That is harmless, since only ASCII carries meaning in our formats.
fn transcode(bytes: &[u8]) -> Cow<'_, str> {
    if let Some((encoding, _)) = Encoding::for_bom(bytes).or(utf_16_without_mark(bytes).map(|found| (found, 0))) {
        return encoding.decode(bytes).0;
    }
    match std::str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => WINDOWS_1252.decode(bytes).0,
    }
}

/// In UTF-16 every second byte of ASCII text is 0. Two thirds of them are taken as proof.
fn utf_16_without_mark(bytes: &[u8]) -> Option<&'static Encoding> {
    let sample = &bytes[..bytes.len().min(ENCODING_SAMPLE_BYTES)];
    let is_mostly_zero = |first: usize| {
        let zeros = sample.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
        3 * zeros > sample.len()
    };
    if is_mostly_zero(1) {
        Some(UTF_16LE)
    } else if is_mostly_zero(0) {
        Some(UTF_16BE)
    } else {
        None
    }
}
