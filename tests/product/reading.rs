//! What `ingest` makes of one file, for the tests of text formats.

use serde_json::Value;

use crate::{Desk, assert_near};

/// A file's row in `inputs`.
pub struct Reading(pub Value);

impl Reading {
    #[track_caller]
    pub fn of(content: impl AsRef<[u8]>) -> Self {
        Self::with_flags(content, "")
    }

    #[track_caller]
    pub fn with_flags(content: impl AsRef<[u8]>, flags: &str) -> Self {
        let summary = Desk::new().write("input", content).json(&format!("ingest input {flags}"));
        Self(summary["inputs"][0].clone())
    }

    #[track_caller]
    fn has(self, column: &str, expected: f64) -> Self {
        assert_near(&self.0[column], expected, 1e-6);
        self
    }

    #[track_caller]
    pub fn format(self, name: &str) -> Self {
        assert_eq!(self.0["format"], name);
        self
    }

    #[track_caller]
    pub fn seconds(self, seconds: f64) -> Self {
        self.has("duration_s", seconds)
    }

    #[track_caller]
    pub fn mbps(self, mbps: f64) -> Self {
        self.has("mean_rate_bps", mbps * 1e6)
    }

    #[track_caller]
    pub fn loss(self, share: f64) -> Self {
        self.has("loss_rate", share)
    }

    #[track_caller]
    pub fn rtt_ms(self, millis: f64) -> Self {
        self.has("base_rtt_s", millis / 1e3)
    }

    #[track_caller]
    pub fn lacks(self, column: &str) -> Self {
        assert!(self.0[column].is_null(), "{}", self.0);
        self
    }

    /// Its notes or warnings have these words.
    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.notes().contains(words), "{}", self.notes());
        self
    }

    #[track_caller]
    pub fn leaves_nothing_out(self) -> Self {
        assert!(!self.notes().contains("left out"), "{}", self.notes());
        self
    }

    fn notes(&self) -> &str {
        self.0["notes"].as_str().unwrap_or_default()
    }
}

/// `ingest` fails on this file, with these words in its message.
#[track_caller]
pub fn assert_refused(content: impl AsRef<[u8]>, words: &str) {
    Desk::new().write("input", content).fails("ingest input", 1, words);
}
