//! The version of the dataset's format.

/// Raised when a table or the manifest changes so that an older program would misread it.
pub(super) const FORMAT_VERSION: u64 = 1;

/// The key under which each Parquet file's metadata holds that version.
pub(super) const VERSION_KEY: &str = "lasthop.format_version";
