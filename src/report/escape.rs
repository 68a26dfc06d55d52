//! Keeps users' text, such as a file's name, from being taken as a command or as markup. HTML has its template for that.

/// For a terminal: control characters other than the newline are replaced.
pub(crate) fn printable(text: &str) -> String {
    let is_unsafe = |letter: char| letter.is_control() && letter != '\n';
    text.chars().map(|letter| if is_unsafe(letter) { char::REPLACEMENT_CHARACTER } else { letter }).collect()
}

/// For Markdown, on one line.
pub(super) fn markdown_text(text: &str) -> String {
    let mut escaped = String::new();
    let mut letters = text.chars().peekable();
    let mut previous = ' ';
    while let Some(letter) = letters.next() {
        let is_inside_word = previous.is_alphanumeric() && letters.peek().is_some_and(|next| next.is_alphanumeric());
        match letter {
            '<' => escaped.push_str("&lt;"),
            '&' => escaped.push_str("&amp;"),
            // An underscore inside a word is not emphasis.
            '_' if is_inside_word => escaped.push(letter),
            '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '#' | '$' | '~' => escaped.extend(['\\', letter]),
            _ if letter.is_control() => escaped.push(' '),
            _ => escaped.push(letter),
        }
        previous = letter;
    }
    escaped
}

/// For CSV: a spreadsheet would run text that begins like a formula, so that gets an apostrophe.
pub(super) fn spreadsheet_text(text: &str) -> String {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{text}") } else { text.to_owned() }
}
