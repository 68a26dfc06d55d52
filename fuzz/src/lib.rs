//! The parsers, compiled without the floors above them: those would cost an instrumented build of Polars.

#[path = "../../src/capture/mod.rs"]
mod capture;
#[path = "../../src/channel/mod.rs"]
mod channel;
#[path = "../../src/infer/mod.rs"]
mod infer;
#[path = "../../src/link/mod.rs"]
mod link;
#[path = "../../src/protocol/mod.rs"]
mod protocol;
#[path = "../../src/replay/mod.rs"]
mod replay;
#[path = "../../src/network/mod.rs"]
mod network;
#[path = "../../src/support/mod.rs"]
mod support;
#[path = "../../src/units/mod.rs"]
mod units;

use capture::Protocol;
use support::settings::{Settings, Value};

/// Containers, layers, TCP options, RTP and path inference.
pub fn capture(mut bytes: &[u8]) {
    let mut reader = capture::Reader::new();
    let Ok(capture) = reader.add(&mut bytes).and_then(|()| reader.finish()) else { return };
    for group in infer::groups(&capture) {
        let Ok(mut inference) = infer::Inference::new(&capture, &group, None) else { continue };
        while let Ok(Some(_)) = inference.next_batch() {}
        drop(inference.finish());
    }
    for (index, connection) in capture.connections.iter().enumerate() {
        if connection.protocol != Protocol::Tcp {
            let mut clock = network::clock_skew::Steady::new(connection.first);
            for records in capture.log.parts(index).flatten() {
                drop(capture::rtp::Stream::of(&records, &mut clock));
            }
        }
    }
}

/// Every text format: the first byte picks one to force, or none.
pub fn text(bytes: &[u8]) {
    let Some((choice, bytes)) = bytes.split_first() else { return };
    let forced = channel::formats::FORMATS.get(usize::from(*choice)).map(|format| format.name);
    drop(channel::sheet::decode(bytes).map(|text| channel::formats::read(&text, forced, &Settings::default())));
}

/// Quantities, and models with their settings.
pub fn quantity(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    drop((
        units::Size::parse(&text),
        Vec::<units::Time>::parse(&text),
        units::Rate::parse(&text),
        units::Share::parse(&text),
    ));
    drop(channel::models::ModelCall::named(&text).and_then(|model| model.path(&Settings::default())));
}
