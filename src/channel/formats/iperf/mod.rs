//! iperf's reports, as JSON and as text. Both become [`report::Test`]s, from which the trace is taken.

mod json;
mod line;
mod report;
mod section;
mod text;

use super::format::Format;
use line::Figures;

pub(super) const JSON: Format = Format {
    name: "iperf3-json",
    summary: "the output of iperf3 --json or --json-stream",
    recognises: |text| text.documents.first().is_some_and(json::is_iperf),
    read: |text, account| report::reading(json::tests(&text.documents, account)?, account),
};

pub(super) const TEXT: Format = Format {
    name: "iperf3-text",
    summary: "the output of iperf3 or iperf 2",
    recognises: |text| text.has_line(|line| Figures::of(line).is_some()),
    read: |input, account| report::reading(text::tests(input.raw, account), account),
};
