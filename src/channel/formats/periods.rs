//! Traces that are JSON lists of periods: Sabre's and OpenNetLab's.

use serde_json::Value;

use super::format::{Format, Reading, Text};
use super::json::{field, items, required};
use super::traces::{TraceBuilder, least_rtt};
use crate::support::account::Account;
use crate::support::error::{Result, fail};

pub(super) const SABRE: Format = Format {
    name: "sabre",
    summary: "Sabre's JSON list of periods",
    recognises: |text| SABRE_FIELDS.fit(text),
    read: |text, account| SABRE_FIELDS.read(text, account),
};

pub(super) const OPENNETLAB: Format = Format {
    name: "opennetlab",
    summary: "OpenNetLab's JSON",
    recognises: |text| OPENNETLAB_FIELDS.fit(text),
    read: |text, account| OPENNETLAB_FIELDS.read(text, account),
};

/// What a format calls the parts of a period.
struct Fields {
    /// The JSON pointer to the list of periods.
    list: &'static str,
    duration_ms: &'static str,
    rate_kbps: &'static str,
    rtt_ms: &'static str,
}

const SABRE_FIELDS: Fields =
    Fields { list: "", duration_ms: "duration_ms", rate_kbps: "bandwidth_kbps", rtt_ms: "latency_ms" };

const OPENNETLAB_FIELDS: Fields =
    Fields { list: "/uplink/trace_pattern", duration_ms: "duration", rate_kbps: "capacity", rtt_ms: "rtt" };

impl Fields {
    fn periods<'a>(&self, document: &'a Value) -> &'a [Value] {
        document.pointer(self.list).map_or(&[], items)
    }

    fn fit(&self, text: &Text) -> bool {
        let Some(document) = text.documents.first() else { return false };
        self.periods(document).iter().any(|period| period.get(self.rate_kbps).is_some())
    }

    fn read(&self, text: &Text, account: &mut Account) -> Result<Reading> {
        let Self { duration_ms, rate_kbps, rtt_ms, .. } = self;
        let periods = self.periods(text.document()?);
        if periods.is_empty() {
            fail!("it has no JSON list of periods with `{duration_ms}` and `{rate_kbps}`");
        }

        let mut trace = TraceBuilder::default();
        let mut rtts = Vec::new();
        for (number, period) in (1..).zip(periods) {
            self.add(period, &mut trace, &mut rtts).map_err(|error| error.at(format!("entry {number}")))?;
        }

        let mut reading = trace.rates()?;
        reading.path.base_rtt = least_rtt(rtts);
        account.note(format!("`{duration_ms}` was read as ms and `{rate_kbps}` as kbit/s"));
        if reading.path.base_rtt.is_some() {
            account.note(format!("the least `{rtt_ms}` was taken for the base RTT (--rtt)"));
        }
        Ok(reading)
    }

    fn add(&self, period: &Value, trace: &mut TraceBuilder, rtts: &mut Vec<f64>) -> Result<()> {
        let seconds = required(period, self.duration_ms)? / 1e3;
        let bps = required(period, self.rate_kbps)? * 1e3;
        trace.push(seconds, bps, field(period, "loss")?.unwrap_or(0.0))?;
        rtts.extend(field(period, self.rtt_ms)?);
        Ok(())
    }
}
