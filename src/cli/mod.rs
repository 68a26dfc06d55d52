//! Flags in, summary out. Results go to standard output; progress and warnings go to standard error.

mod commands;
mod examples;
mod flags;
mod list;
mod summary;
mod terminal;

use std::process::ExitCode;

use clap::Parser;

use flags::Call;

/// Runs the command line, and returns its exit status.
pub fn main() -> ExitCode {
    match commands::run(&Call::parse()) {
        Ok(status) => status,
        Err(error) => {
            terminal::tell("error", &error);
            error.exit_status().into()
        }
    }
}
