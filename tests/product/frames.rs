//! Builds packets and capture files byte by byte, from their specifications.

/// Nanoseconds, the captured bytes, and the length on the wire.
pub type Frame = (u64, Vec<u8>, usize);

pub const SYN: u8 = 0x02;
pub const ACK: u8 = 0x10;

pub fn ipv4(protocol: u8, id: u16, is_reply: bool, body: &[u8], length: usize) -> Vec<u8> {
    let (from, to) = if is_reply { (2, 1) } else { (1, 2) };
    [
        &[0x45, 0][..],
        &(20 + length as u16).to_be_bytes(),
        &id.to_be_bytes(),
        &[0, 0, 64, protocol, 0, 0, 10, 0, 0, from, 10, 0, 0, to],
        body,
    ]
    .concat()
}

pub fn ipv6(next: u8, is_reply: bool, body: &[u8], length: usize) -> Vec<u8> {
    let (from, to) = if is_reply { (2u128, 1u128) } else { (1, 2) };
    [&[0x60, 0, 0, 0][..], &(length as u16).to_be_bytes(), &[next, 64], &from.to_be_bytes(), &to.to_be_bytes(), body]
        .concat()
}

pub fn udp(port: u16, body: &[u8]) -> Vec<u8> {
    [&9999u16.to_be_bytes()[..], &port.to_be_bytes(), &(8 + body.len() as u16).to_be_bytes(), &[0, 0], body].concat()
}

pub fn tcp(is_reply: bool, seq: u32, ack: u32, flags: u8, payload: usize) -> Vec<u8> {
    let ports = if is_reply { [0, 80, 4, 0] } else { [4, 0, 0, 80] };
    [&ports[..], &seq.to_be_bytes(), &ack.to_be_bytes(), &[0x50, flags, 0xFF, 0xFF, 0, 0, 0, 0], &vec![7; payload]]
        .concat()
}

pub fn ethernet(kind: u16, body: &[u8]) -> Vec<u8> {
    [&[2; 12][..], &kind.to_be_bytes(), body].concat()
}

/// Whole frames, 10 ms apart.
pub fn timed(packets: impl IntoIterator<Item = Vec<u8>>) -> Vec<Frame> {
    (0..).zip(packets).map(|(index, packet)| (index * 10_000_000, packet.clone(), packet.len())).collect()
}

pub fn pcap_as(link_type: u32, frames: &[Frame], big_endian: bool, nanos: bool, snap: u32) -> Vec<u8> {
    let word = |value: u32| if big_endian { value.to_be_bytes() } else { value.to_le_bytes() };
    let version = if big_endian { 0x0002_0004 } else { 0x0004_0002 };
    let mut file = [if nanos { 0xA1B2_3C4D } else { 0xA1B2_C3D4 }, version, 0, 0, snap, link_type].map(word).concat();
    for (time, bytes, length) in frames {
        let fraction = time % 1_000_000_000 / if nanos { 1 } else { 1000 };
        file.extend(
            [(time / 1_000_000_000) as u32, fraction as u32, bytes.len() as u32, *length as u32].map(word).concat(),
        );
        file.extend(bytes);
    }
    file
}

pub fn pcap(link_type: u32, frames: &[Frame]) -> Vec<u8> {
    pcap_as(link_type, frames, false, true, 65_535)
}

/// One section with an unused interface and a used one. `resolution` is the if_tsresol byte, and `offset` in seconds.
pub fn pcapng(link_type: u32, frames: &[Frame], resolution: u8, offset: u64) -> Vec<u8> {
    let words = |values: &[u32]| values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>();
    let block = |kind: u32, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        [words(&[kind, body.len() as u32 + 12]), body.clone(), words(&[body.len() as u32 + 12])].concat()
    };
    let interface = words(&[link_type, 0, 0x0001_0009, resolution.into(), 0x0008_000E, offset as u32, 0, 0]);
    let mut file = [
        block(0x0A0D_0D0A, words(&[0x1A2B_3C4D, 1, u32::MAX, u32::MAX])),
        block(1, words(&[147, 0])),
        block(1, interface),
    ]
    .concat();
    let per_second = if resolution >= 0x80 { 1u128 << (resolution - 0x80) } else { 10u128.pow(resolution.into()) };
    for (time, bytes, length) in frames {
        let ticks = u128::from(time - offset * 1_000_000_000) * per_second / 1_000_000_000;
        file.extend(block(
            6,
            [words(&[1, (ticks >> 32) as u32, ticks as u32, bytes.len() as u32, *length as u32]), bytes.clone()]
                .concat(),
        ));
    }
    file
}

/// The frames of a pcap with nanoseconds.
pub fn frames_of(file: &[u8]) -> Vec<Frame> {
    let word = |at: usize| if file[0] == 0xA1 { u32::from_be_bytes } else { u32::from_le_bytes }(file[at..at + 4].try_into().unwrap()) as usize;
    let starts = std::iter::successors(Some(24), |at| Some(at + 16 + word(at + 8)).filter(|next| *next < file.len()));
    starts
        .map(|at| {
            (
                word(at) as u64 * 1_000_000_000 + word(at + 4) as u64,
                file[at + 16..][..word(at + 8)].to_vec(),
                word(at + 12),
            )
        })
        .collect()
}

pub fn rewritten(frames: &[Frame], change: impl Fn(&[u8], usize) -> Vec<u8>) -> Vec<Frame> {
    let rewrite = |(time, bytes, length): &Frame| {
        let changed = change(bytes, *length);
        (*time, changed.clone(), length + changed.len() - bytes.len())
    };
    frames.iter().map(rewrite).collect()
}

/// Copies of `bytes` with a few changed, cut or repeated; the same on every run.
pub fn mutations(bytes: &[u8], count: usize) -> impl Iterator<Item = Vec<u8>> {
    let mut state = bytes.len() as u64;
    let mut below = move |limit: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % limit.max(1)
    };
    (0..count).map(move |_| {
        let mut copy = bytes.to_vec();
        for _ in 0..=below(8) {
            let (at, other) = (below(copy.len()), below(bytes.len()));
            match below(10) {
                0 => copy.truncate(at + 1),
                1 => drop(copy.splice(at..at, bytes[other..].iter().copied().take(20))),
                2..5 => copy[at] = bytes[other],
                _ => copy[at] = [0, 0xFF, b'9', b'-', b'e', b'\n', 0x80, b','][below(8)],
            }
        }
        copy
    })
}
