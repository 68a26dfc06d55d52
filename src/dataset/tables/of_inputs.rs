//! The columns that say what is in the inputs.

use crate::capture::record::{DUPLICATE, Record};
use crate::capture::{Connection, Protocol};
use crate::dataset::rows::{Column, Kind, Rows, columns};
use crate::infer::{Flow, Inferred, Stretch};
use crate::network::packet::{Cause, Journey};
use crate::network::path::Path;
use crate::network::traffic::Fetch;
use crate::protocol::lda::Score;
use crate::units::{Rate, Time};

#[derive(Debug, Clone, Default)]
pub(crate) struct InputFacts {
    pub name: String,
    pub format: &'static str,
    pub hash: Option<String>,
    /// Of the capture from the other end.
    pub other_hash: Option<String>,
    pub duration: Option<Time>,
    pub frames: Option<u64>,
    pub loss_rate: Option<f64>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// A row of `connections`. A flow in a table of arrivals has no `captured` side.
#[derive(Debug, Clone, Default)]
pub(crate) struct Traffic<'a> {
    pub captured: Option<&'a Connection>,
    pub name: Option<&'a str>,
    pub start: Time,
    pub duration: Time,
    pub packets: u64,
    pub duplicates: u64,
    pub reordered: u64,
    pub lost: Option<u64>,
    pub clock_rate: Option<f64>,
    /// The mean and the greatest relative one-way delay.
    pub delay: Option<(Time, Time)>,
    pub no_path: Option<String>,
}

/// A scheme's replay of a path, beside what it is compared with.
#[derive(Debug, Clone)]
pub(crate) struct Comparison {
    pub check: &'static str,
    pub scheme: String,
    pub buffer_packets: u64,
    pub goodput: Rate,
    pub reference: Rate,
    pub queue_delay_p95: Time,
}

fn flag_letters(flags: u8) -> String {
    "FSRPAUEC".chars().enumerate().filter(|(bit, _)| flags >> bit & 1 == 1).map(|(_, letter)| letter).collect()
}

columns! {
    input(facts: &InputFacts, path: Option<&Path>) {
        /// The input, as it was named.
        input: Text = facts.name.as_str();
        /// What it was read as.
        format: Text = facts.format;
        /// How long it lasts.
        duration_s: Number = facts.duration;
        /// A capture's frames.
        frames: Count = facts.frames;
        /// A trace's or a model's mean rate.
        mean_rate_bps: Number = path.and_then(|path| Some(path.capacity.as_ref()?.mean_rate()));
        /// Its share of lost packets.
        loss_rate: Number = facts.loss_rate;
        /// Its base RTT, if it holds one.
        base_rtt_s: Number = path.and_then(|path| path.base_rtt);
        /// The 128-bit XXH3 hash of the file, as xxhsum -H2 prints it.
        hash: Text = facts.hash.as_deref();
        /// The readings that were taken, and any warnings, one to a line.
        notes: Text = Some([&facts.notes[..], &facts.warnings[..]].concat().join("\n")).filter(|notes| !notes.is_empty());
    }

    connection_key(input: &str, connection: Option<usize>) {
        /// The input, as it was named.
        input: Text = input;
        /// The connection's number in the input, from 1.
        connection: Count = connection;
    }

    traffic(traffic: &Traffic) {
        /// `tcp`, `rtp`, or `table` for a table of arrivals.
        protocol: Text = traffic.captured.map_or("table", |connection| connection.protocol.name());
        /// The end that sent more, or the flow's name in a table.
        source: Text = traffic.captured.map(|connection| connection.address(connection.sender()).to_string()).or(traffic.name.map(str::to_owned));
        /// The other end.
        destination: Text = traffic.captured.map(|connection| connection.address(1 - connection.sender()).to_string());
        /// An RTP stream's synchronisation source.
        ssrc: Count = traffic.captured.and_then(|connection| if let Protocol::Rtp { ssrc } = connection.protocol { Some(ssrc) } else { None });
        /// Its first packet, from the input's start.
        start_s: Number = traffic.start;
        /// From there to its last.
        duration_s: Number = traffic.duration;
        /// As captured: both directions, resent and duplicated frames too, an offloaded packet once.
        packets: Count = traffic.packets;
        /// The payload of those packets.
        payload_bytes: Count = traffic.captured.map(|connection| connection.total(|side| side.payload_bytes));
        /// Frames that were captured again, and RTP packets that came again.
        duplicates: Count = traffic.duplicates;
        /// TCP packets with data that had been sent before.
        retransmissions: Count = traffic.captured.filter(|connection| connection.protocol == Protocol::Tcp).map(|connection| connection.total(|side| side.retransmissions));
        /// Packets that came after later ones.
        reordered: Count = traffic.reordered;
        /// The source's transmissions that did not arrive, as wire segments.
        lost: Count = traffic.lost;
        /// An RTP stream's estimated clock rate.
        clock_rate_hz: Number = traffic.clock_rate;
        /// The mean one-way delay of a stream or a table, above its least, without the clocks' drift.
        relative_delay_mean_s: Number = traffic.delay.map(|delay| delay.0);
        /// The greatest such delay.
        relative_delay_max_s: Number = traffic.delay.map(|delay| delay.1);
        /// Why a captured connection gives no path.
        no_path: Text = traffic.no_path.as_deref();
    }

    packet(connection: &Connection, record: &Record) {
        /// Unix time.
        time_ns: Count = record.nanos;
        /// `forward` from the connection's source, or `reverse`.
        direction: Text = if record.side() == connection.sender() { "forward" } else { "reverse" };
        /// As on the wire.
        seq: Count = record.seq;
        /// As on the wire.
        ack: Count = Some(record.ack).filter(|_| connection.protocol == Protocol::Tcp && record.has(crate::capture::record::ACK));
        /// TCP's flags, by their first letters: FSRPAUEC.
        flags: Text = (connection.protocol == Protocol::Tcp).then(|| flag_letters(record.flags));
        /// Scaled, and so unknown without the handshake.
        window_bytes: Count = connection.window_bytes(record).filter(|_| connection.protocol == Protocol::Tcp);
        /// By the IP header, whatever the snap length.
        payload_bytes: Count = record.payload;
        /// A TCP frame that was captured before.
        duplicate: Flag = record.is(DUPLICATE);
    }

    path(inferred: &Inferred, flow: &Flow) {
        /// Where the capture was taken: `sender`, `middle`, `receiver` or `both`.
        side: Text = inferred.vantage.name();
        /// The connection's round trip without queueing or service; null if nothing shows it.
        base_rtt_s: Number = flow.base_rtt;
        /// What may wait, not counting the packet in service.
        buffer_packets: Count = inferred.buffer_packets;
        /// The buffer never overflowed, so it holds at least that.
        buffer_is_lower_bound: Flag = inferred.buffer_is_lower_bound;
        /// The buffer that a replay takes.
        assumed_buffer_packets: Count = inferred.path.buffer_packets;
        /// The capacity's mean, in IP bits.
        mean_rate_bps: Number = inferred.mean_rate;
        /// The share of time in which the link was seen at work.
        measured_share: Number = inferred.measured_share;
        /// Of the packets that reached the radio.
        wireless_loss_rate: Number = inferred.wireless_loss_rate;
        /// The bunches that those losses came in; 0 if they look random.
        fades: Count = inferred.fades;
        /// The connection's losses at a full buffer.
        congestion_losses: Count = flow.losses.congestion;
        /// Its losses on the radio.
        wireless_losses: Count = flow.losses.wireless;
        /// How long the path lasts.
        duration_s: Number = inferred.path.duration;
        /// What the connection achieved over that time.
        captured_goodput_bps: Number = Rate::of(flow.delivered.float(), inferred.duration);
        /// The 95th percentile of the queueing delay that the captured packets met.
        captured_queue_delay_p95_s: Number = inferred.queue_delay_p95;
        /// Why the capture shows less of the path than a bulk transfer would, one reason to a line.
        warning: Text = (!inferred.warnings.is_empty()).then(|| inferred.warnings.join("\n"));
        /// From 1 within the input, the busiest first. Connections that share it have the same values for the link.
        bottleneck: Count = inferred.bottleneck;
        /// `download` to the end that opened the connection, or `upload` from it. Each has a path of its own.
        direction: Text = inferred.direction.name();
        /// How many connections share that direction of the bottleneck.
        connections: Count = inferred.connections;
        /// Their share of the capture's payload.
        byte_share: Number = inferred.byte_share;
        /// The connection's losses whose cause does not show.
        unknown_losses: Count = flow.losses.unknown;
        /// Its fetches.
        fetches: Count = flow.fetches.len();
        /// Their mean duration.
        captured_fetch_time_mean_s: Number = Fetch::mean_duration(&flow.fetches);
        /// Its receive window, if that was a fixed limit.
        receive_window_bytes: Count = flow.receive_window.map(|window| window.0);
    }

    capacity(inferred: &Inferred, stretch: &Stretch) {
        /// From the input's start.
        start_s: Number = inferred.start + stretch.start;
        /// The next span starts here.
        end_s: Number = inferred.start + stretch.end;
        /// In IP bits.
        rate_bps: Number = stretch.rate;
        /// False where the link was idle, and the rate is its neighbours'.
        measured: Flag = stretch.is_measured();
        /// As in `paths`. The spans stand once, under the bottleneck's largest connection.
        bottleneck: Count = inferred.bottleneck;
        /// As in `paths`.
        direction: Text = inferred.direction.name();
    }

    verdict(protocol: &str, start: Time, lost: &Journey, lda: &str, verdict: Option<Cause>, label: Option<(Cause, &str)>) {
        /// As in `connections`.
        protocol: Text = protocol;
        /// When it was sent, from the input's start.
        time_s: Number = start + lost.sent;
        /// As on the wire.
        seq: Count = lost.seq;
        /// The algorithm.
        lda: Text = lda;
        /// `congestion`, `wireless` or `unknown`.
        verdict: Text = verdict.map_or("unknown", Cause::name);
        /// The true cause, if it was given.
        label: Text = label.map(|label| label.0.name());
        /// Where that came from.
        label_source: Text = label.map(|label| label.1);
    }

    accuracy(lda: &str, score: &Score, label_source: &str) {
        /// The algorithm.
        lda: Text = lda;
        /// Losses whose true cause is congestion.
        congestion_losses: Count = score.losses(Cause::Congestion);
        /// Losses whose true cause is wireless.
        wireless_losses: Count = score.losses(Cause::Wireless);
        /// Congestion losses that it called so.
        congestion_right: Count = score.count(Cause::Congestion, Some(Cause::Congestion));
        /// Wireless losses that it called so.
        wireless_right: Count = score.count(Cause::Wireless, Some(Cause::Wireless));
        /// M_c: the share of congestion losses that it missed. No verdict is a miss.
        mc: Number = score.missed(Cause::Congestion);
        /// M_w: the same for wireless losses.
        mw: Number = score.missed(Cause::Wireless);
        /// The share of all losses that it got right.
        accuracy: Number = score.accuracy();
        /// 1 less the mean of M_c and M_w.
        balanced_accuracy: Number = score.balanced_accuracy();
        /// The labels' file, `cause column`, or `replay`.
        label_source: Text = label_source;
        /// ZBS's share of time in ZigZag.
        zigzag_share: Number = score.time_in.share("zigzag");
        /// ZBS's share of time in mBiaz.
        mbiaz_share: Number = score.time_in.share("mbiaz");
        /// ZBS's share of time in Spike.
        spike_share: Number = score.time_in.share("spike");
    }

    fidelity(comparison: &Comparison) {
        /// `sender`: the likeliest captured sender against the capture. `buffer`: another buffer against the assumed one.
        check: Text = comparison.check;
        /// The scheme that was replayed.
        scheme: Text = comparison.scheme.as_str();
        /// The buffer that it had.
        buffer_packets: Count = comparison.buffer_packets;
        /// Its mean goodput.
        goodput_bps: Number = comparison.goodput;
        /// The goodput that it is compared with.
        reference_bps: Number = comparison.reference;
        /// The 95th percentile of its queueing delay.
        queue_delay_p95_s: Number = comparison.queue_delay_p95;
    }
}
