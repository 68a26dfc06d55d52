//! The JSON of `irtt client -o`, as the arrivals of its round trips.

use serde_json::Value;

use super::format::{Format, Reading, Recording, Text};
use super::json::items;
use super::traces::{least_rtt, recorded_reading};
use crate::network::packet::{Fate, Journey};
use crate::support::account::Account;
use crate::support::error::{Result, fail};
use crate::units::Time;

/// IPv4's and UDP's headers, which irtt's length does not count.
const HEADER_BYTES: u32 = 28;

pub(super) const IRTT: Format = Format {
    name: "irtt",
    summary: "irtt's JSON, as the arrivals of its round trips",
    recognises: |text| text.has_field("/round_trips"),
    read,
};

/// Losses by where they happened, as far as the server's reports show it.
#[derive(Default)]
struct Losses {
    up: u64,
    down: u64,
    unknown: u64,
}

fn read(text: &Text, account: &mut Account) -> Result<Reading> {
    let document = text.document()?;
    let round_trips = items(&document["round_trips"]);
    let Some(first) = round_trips.first() else { fail!("it has no `round_trips`; record with `irtt client -o FILE`") };
    // The monotonic clock cannot be set during the test, but the user may have asked for the wall clock alone.
    let clock = if client_time(first, "send", "monotonic").is_some() { "monotonic" } else { "wall" };
    let origin = client_time(first, "send", clock).unwrap_or_default();
    let payload = document.pointer("/config/params/length").and_then(Value::as_u64).unwrap_or(0);
    let bytes = HEADER_BYTES + payload.min(u16::MAX.into()) as u32;

    let mut journeys = Vec::new();
    let mut losses = Losses::default();
    for (index, round_trip) in (0..).zip(round_trips) {
        let time = |event: &str| Some(client_time(round_trip, event, clock)? - origin);
        let is_lost = losses.count(&round_trip["lost"]);
        let (sent, fate) = match (time("send"), time("receive")) {
            (Some(sent), _) if is_lost => (sent, Fate::Lost),
            (Some(sent), Some(received)) => (sent, Fate::Arrived(received)),
            _ => fail!("round trip {index} lacks the client's timestamps; mend or remove it"),
        };
        journeys.push(Journey { sent, fate, seq: round_trip["seqno"].as_i64().unwrap_or(index), bytes });
    }
    check_against_summary(&journeys, &document["stats"], account);

    let Losses { up, down, unknown } = losses;
    account.note(format!(
        "its delays are round trips, and all its losses were taken for the data's: {up} up, {down} down, {unknown} of unknown direction"
    ));
    let rtts = journeys.iter().filter_map(|journey| Some(1e3 * (journey.arrival()? - journey.sent).seconds()));
    let base_rtt = least_rtt(rtts);
    let mut reading = recorded_reading(vec![Recording { journeys, ..Recording::default() }])?;
    reading.path.base_rtt = base_rtt;
    Ok(reading)
}

/// When the client saw an `event` of a round trip, by one of its clocks.
fn client_time(round_trip: &Value, event: &str, clock: &str) -> Option<Time> {
    let nanos = round_trip["timestamps"]["client"][event][clock].as_i64()?;
    (0..Time::NEVER.nanos()).contains(&nanos).then_some(Time::from_nanos(nanos))
}

impl Losses {
    /// Counts a round trip's `lost` field, and returns whether it was lost.
    fn count(&mut self, lost: &Value) -> bool {
        match lost.as_str() {
            Some("true_up") => self.up += 1,
            Some("true_down") => self.down += 1,
            _ if *lost == "true" || *lost == true => self.unknown += 1,
            _ => return false,
        }
        true
    }
}

fn check_against_summary(journeys: &[Journey], stats: &Value, account: &mut Account) {
    let (Some(sent), Some(received)) = (stats["packets_sent"].as_u64(), stats["packets_received"].as_u64()) else {
        return;
    };
    let listed = journeys.len() as u64;
    let arrived = journeys.iter().filter(|journey| !journey.is_lost()).count() as u64;
    if listed != sent || arrived != received {
        account.warn(format!(
            "its summary has {received} of {sent} packets received, but its round trips have {arrived} of {listed}; those were used"
        ));
    }
}
