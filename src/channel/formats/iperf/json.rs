//! iperf3's `--json` and `--json-stream`, as tests.

use serde_json::Value;

use super::report::{Datagrams, Measurement, Report, Role, Test};
use super::text::server_report;
use crate::channel::formats::json::{REPEATED, field, items, required};
use crate::support::account::Account;
use crate::support::error::{Result, fail};
use crate::support::statistics::ratio;

/// `seconds` that are this many times the span from `start` to `end` are wrong, and not only rounded.
const OVERLONG: f64 = 1.1;

/// The parts of one test's JSON.
struct Parts<'a> {
    start: &'a Value,
    intervals: Vec<&'a Value>,
    end: &'a Value,
    server_json: &'a Value,
    server_text: &'a Value,
    error: &'a Value,
}

/// Whether a document is a test, a list of tests, or an event of a stream.
pub(super) fn is_iperf(document: &Value) -> bool {
    let document = items(document).first().unwrap_or(document);
    document.get("intervals").is_some() || (document["event"].is_string() && document.get("data").is_some())
}

pub(super) fn tests(documents: &[Value], account: &mut Account) -> Result<Vec<Test>> {
    let mut tests = Vec::new();
    let mut last_error = None;
    for (number, parts) in (1..).zip(gather(documents, account)) {
        if let Some(error) = parts.error.as_str() {
            account.warn(format!("iperf3 reports an error: {error}"));
            last_error = Some(error);
        }
        let place = format!("test {number}");
        let test = parts.test(&place, account).map_err(|error| error.at(&place))?;
        if !test.report.intervals.is_empty() || test.report.received_total.is_some() {
            tests.push(test);
        }
    }
    match last_error {
        Some(error) if tests.is_empty() => fail!("it has no intervals, since iperf3 failed: {error}"),
        None if tests.is_empty() => fail!("it has no `intervals`; check that the test ran"),
        _ => Ok(tests),
    }
}

/// Each test's parts, from whole documents or from the events of a stream.
fn gather<'a>(documents: &'a [Value], account: &mut Account) -> Vec<Parts<'a>> {
    let listed =
        |document: &'a Value| if document.is_array() { items(document) } else { std::slice::from_ref(document) };
    let mut tests: Vec<Parts> = Vec::new();
    for document in documents.iter().flat_map(listed) {
        let Some(event) = document["event"].as_str() else {
            tests.push(Parts::of(document));
            continue;
        };
        let parts = match tests.last_mut() {
            Some(parts) if event != "start" => parts,
            _ => tests.push_mut(Parts::of(&Value::Null)),
        };
        let data = &document["data"];
        match event {
            "start" => parts.start = data,
            "interval" => parts.intervals.push(data),
            "end" => parts.end = data,
            "server_output_json" => parts.server_json = data,
            "server_output_text" => parts.server_text = data,
            "error" => parts.error = data,
            _ => account.warn("it has events of a kind that we do not know, which were left out"),
        }
    }
    tests
}

impl<'a> Parts<'a> {
    fn of(document: &'a Value) -> Self {
        Self {
            start: &document["start"],
            intervals: items(&document["intervals"]).iter().collect(),
            end: &document["end"],
            server_json: &document["server_output_json"],
            server_text: &document["server_output_text"],
            error: &document["error"],
        }
    }

    fn test(&self, place: &str, account: &mut Account) -> Result<Test> {
        let report = self.report(place, account)?;
        let other_end = if self.server_json.is_object() {
            Some(Parts::of(self.server_json).report(place, account)?)
        } else {
            self.server_text.as_str().and_then(server_report)
        };
        Ok(Test { report, other_end })
    }

    fn report(&self, place: &str, account: &mut Account) -> Result<Report> {
        let mut intervals = Vec::new();
        for (number, interval) in (1..).zip(&self.intervals) {
            // With `--bidir`, versions 3.7 to 3.10 call both directions `sum`.
            if interval.get("sum_bidir_reverse").or(interval.get(format!("sum{REPEATED}"))).is_some() {
                account.note("it has both directions; the first, `sum`, was taken");
            }
            if interval["sum"]["omitted"] == true {
                account.note("the intervals that iperf3 marks as omitted were left out");
                continue;
            }
            intervals.push(measurement(&interval["sum"]).map_err(|error| error.at(format!("interval {number}")))?);
        }

        // An end writes 0 bytes for a total that it was not told.
        let total = |name: &str| measurement(&self.end[name]).ok().filter(|total| total.bps > 0.0);
        let role = self.role();
        // In older versions UDP has only `sum`: the sender's bytes, and at a client the receiver's losses.
        let has_only_sum = self.end.get("sum_received").is_none() && self.start.get("accepted_connection").is_none();
        let received_total = if has_only_sum && role == Role::UdpSender { total("sum") } else { total("sum_received") };
        Ok(Report {
            place: place.to_owned(),
            role,
            is_reverse: self.start["test_start"]["reverse"] == 1,
            intervals,
            sent_total: total("sum_sent"),
            received_total,
        })
    }

    fn role(&self) -> Role {
        let Some(sum) = self.intervals.first().map(|interval| &interval["sum"]) else { return Role::Unknown };
        let is_udp = sum.get("packets").is_some() || self.start["test_start"]["protocol"] == "UDP";
        if sum["sender"] == false || sum.get("lost_packets").is_some() {
            Role::Receiver
        } else if is_udp {
            Role::UdpSender
        } else if sum["sender"] == true || sum.get("retransmits").is_some() {
            Role::TcpSender
        } else {
            Role::Unknown
        }
    }
}

fn measurement(sum: &Value) -> Result<Measurement> {
    let mut seconds = required(sum, "seconds")?;
    // After `--omit`, iperf3 counts the first interval's `seconds` from the start of the last omitted one.
    if let Some((start, end)) = field(sum, "start")?.zip(field(sum, "end")?)
        && end > start
        && seconds > OVERLONG * (end - start)
    {
        seconds = end - start;
    }
    let bps = ratio(8.0 * required(sum, "bytes")?, seconds).unwrap_or(0.0);
    let counts = field(sum, "lost_packets")?.zip(field(sum, "packets")?);
    Ok(Measurement { seconds, bps, datagrams: counts.map(|(lost, total)| Datagrams { lost, total }) })
}
