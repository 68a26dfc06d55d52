//! Builds packets and capture files byte by byte, from their specifications.

pub const SYN: u8 = 0x02;
pub const ACK: u8 = 0x10;

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const ETHERNET: u32 = 1;
pub const RAW_IP: u32 = 101;

pub const MILLISECOND: u64 = 1_000_000;
pub const SECOND: u64 = 1_000_000_000;

/// Nanoseconds, the captured bytes, and the length on the wire.
pub type Frame = (u64, Vec<u8>, usize);

/// A frame's parts by name.
pub trait FrameParts {
    fn nanos(&self) -> u64;
    fn bytes(&self) -> &[u8];
    fn length(&self) -> usize;

    /// The same frame at another time.
    fn at(&self, nanos: u64) -> Frame {
        (nanos, self.bytes().to_vec(), self.length())
    }
}

impl FrameParts for Frame {
    fn nanos(&self) -> u64 {
        self.0
    }

    fn bytes(&self) -> &[u8] {
        &self.1
    }

    fn length(&self) -> usize {
        self.2
    }
}

/// A frame that no snap length has cut.
pub fn whole(nanos: u64, bytes: Vec<u8>) -> Frame {
    let length = bytes.len();
    (nanos, bytes, length)
}

/// From 10.0.0.1 to 10.0.0.2, or back. `length` is that of the whole body, of which `body` may be only the start.
pub fn ipv4(protocol: u8, id: u16, is_reply: bool, body: &[u8], length: usize) -> Vec<u8> {
    let addresses = if is_reply { [10, 0, 0, 2, 10, 0, 0, 1] } else { [10, 0, 0, 1, 10, 0, 0, 2] };
    let total_length = 20 + length as u16;
    [&[0x45, 0][..], &total_length.to_be_bytes(), &id.to_be_bytes(), &[0, 0, 64, protocol, 0, 0], &addresses, body]
        .concat()
}

/// From ::1 to ::2, or back.
pub fn ipv6(next: u8, is_reply: bool, body: &[u8], length: usize) -> Vec<u8> {
    let addresses = if is_reply { [2u128, 1] } else { [1, 2] }.map(u128::to_be_bytes).concat();
    [&[0x60, 0, 0, 0][..], &(length as u16).to_be_bytes(), &[next, 64], &addresses, body].concat()
}

/// From port 9999.
pub fn udp(port: u16, body: &[u8]) -> Vec<u8> {
    [&9999u16.to_be_bytes()[..], &port.to_be_bytes(), &(8 + body.len() as u16).to_be_bytes(), &[0, 0], body].concat()
}

pub fn udp_packet(port: u16, body: &[u8]) -> Vec<u8> {
    ipv4(UDP, 0, false, &udp(port, body), 8 + body.len())
}

/// From port 1024 to port 80, or back, without options.
pub fn tcp(is_reply: bool, seq: u32, ack: u32, flags: u8, payload: usize) -> Vec<u8> {
    let ports = if is_reply { [0, 80, 4, 0] } else { [4, 0, 0, 80] };
    let rest_of_header = [0x50, flags, 0xFF, 0xFF, 0, 0, 0, 0];
    [&ports[..], &seq.to_be_bytes(), &ack.to_be_bytes(), &rest_of_header, &vec![7; payload]].concat()
}

/// One TCP segment with 100 bytes of data, in IPv4.
pub fn segment() -> Vec<u8> {
    ipv4(TCP, 1, false, &tcp(false, 1, 1, ACK, 100), 120)
}

pub fn ethernet(ether_type: u16, body: &[u8]) -> Vec<u8> {
    [&[2; 12][..], &ether_type.to_be_bytes(), body].concat()
}

/// Whole frames, 10 ms apart.
pub fn timed(packets: impl IntoIterator<Item = Vec<u8>>) -> Vec<Frame> {
    (0..).zip(packets).map(|(index, packet)| whole(index * 10 * MILLISECOND, packet)).collect()
}

/// One of the ways to write a pcap file.
#[derive(Clone, Copy)]
pub struct Pcap {
    pub magic: u32,
    pub is_big_endian: bool,
    pub snap_length: u32,
}

impl Pcap {
    pub const NANOSECONDS: Self = Self { magic: 0xA1B2_3C4D, is_big_endian: false, snap_length: 65_535 };
    pub const MICROSECONDS: Self = Self { magic: 0xA1B2_C3D4, ..Self::NANOSECONDS };
    pub const MODIFIED: Self = Self { magic: 0xA1B2_CD34, ..Self::NANOSECONDS };

    pub fn file(self, link_type: u32, frames: &[Frame]) -> Vec<u8> {
        let word = |value: u32| if self.is_big_endian { value.to_be_bytes() } else { value.to_le_bytes() };
        let version_2_4 = if self.is_big_endian { 0x0002_0004 } else { 0x0004_0002 };
        let tick = if self.magic == Self::NANOSECONDS.magic { 1 } else { 1000 };

        let mut file = [self.magic, version_2_4, 0, 0, self.snap_length, link_type].map(word).concat();
        for (nanos, bytes, length) in frames {
            let header = [nanos / SECOND, nanos % SECOND / tick, bytes.len() as u64, *length as u64];
            file.extend(header.map(|field| word(field as u32)).concat());
            if self.magic == Self::MODIFIED.magic {
                file.extend([0; 8]);
            }
            file.extend(bytes);
        }
        file
    }
}

pub fn pcap(link_type: u32, frames: &[Frame]) -> Vec<u8> {
    Pcap::NANOSECONDS.file(link_type, frames)
}

fn little_words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn padded(bytes: &[u8]) -> Vec<u8> {
    let mut padded = bytes.to_vec();
    padded.resize(bytes.len().next_multiple_of(4), 0);
    padded
}

pub fn pcapng_block(kind: u32, body: &[u8]) -> Vec<u8> {
    let length = 12 + body.len().next_multiple_of(4) as u32;
    [little_words(&[kind, length]), padded(body), little_words(&[length])].concat()
}

pub fn pcapng_option(code: u16, value: &[u8]) -> Vec<u8> {
    [&code.to_le_bytes()[..], &(value.len() as u16).to_le_bytes(), &padded(value)].concat()
}

/// A section whose interface 0 is unused, and whose interface 1 has the frames.
#[derive(Clone, Copy)]
pub struct Pcapng {
    /// The byte of `if_tsresol`.
    pub resolution: u8,
    pub offset_seconds: u64,
    pub interface_name: &'static [u8],
}

impl Pcapng {
    pub const NANOSECONDS: Self = Self { resolution: 9, offset_seconds: 0, interface_name: b"eth0" };

    pub fn file(self, link_type: u32, frames: &[Frame]) -> Vec<u8> {
        let interface = [
            little_words(&[link_type, 0]),
            pcapng_option(2, self.interface_name),
            pcapng_option(9, &[self.resolution]),
            pcapng_option(14, &self.offset_seconds.to_le_bytes()),
            pcapng_option(0, &[]),
        ];
        let mut file = pcapng_block(0x0A0D_0D0A, &little_words(&[0x1A2B_3C4D, 1, u32::MAX, u32::MAX]));
        file.extend(pcapng_block(1, &little_words(&[147, 0])));
        file.extend(pcapng_block(1, &interface.concat()));
        for frame in frames {
            file.extend(self.packet(frame, &[]));
        }
        file
    }

    /// An enhanced packet block.
    pub fn packet(self, frame: &Frame, options: &[u8]) -> Vec<u8> {
        let base: u128 = if self.resolution >= 0x80 { 2 } else { 10 };
        let ticks_per_second = base.pow(u32::from(self.resolution & 0x7F));
        let ticks = u128::from(frame.nanos() - self.offset_seconds * SECOND) * ticks_per_second / u128::from(SECOND);
        let fields = [1, (ticks >> 32) as u32, ticks as u32, frame.bytes().len() as u32, frame.length() as u32];
        pcapng_block(6, &[&little_words(&fields), &padded(frame.bytes()), options].concat())
    }
}

/// The frames of a pcap with nanoseconds.
pub fn frames_of(file: &[u8]) -> Vec<Frame> {
    let read_word = if file[0] == 0xA1 { u32::from_be_bytes } else { u32::from_le_bytes };
    let word = |at: usize| read_word(file[at..at + 4].try_into().unwrap()) as usize;

    let mut frames = Vec::new();
    let mut at = 24;
    while at < file.len() {
        let nanos = word(at) as u64 * SECOND + word(at + 4) as u64;
        let bytes = file[at + 16..][..word(at + 8)].to_vec();
        let length = word(at + 12);
        at += 16 + bytes.len();
        frames.push((nanos, bytes, length));
    }
    frames
}

/// The frames with other bytes. `change` gets the captured bytes and the length on the wire.
pub fn rewritten(frames: &[Frame], change: impl Fn(&[u8], usize) -> Vec<u8>) -> Vec<Frame> {
    let rewrite = |frame: &Frame| {
        let bytes = change(frame.bytes(), frame.length());
        let length = frame.length() + bytes.len() - frame.bytes().len();
        (frame.nanos(), bytes, length)
    };
    frames.iter().map(rewrite).collect()
}

/// Copies of `bytes` with a few changed, cut or repeated; the same on every run.
pub fn mutations(bytes: &[u8], count: usize) -> impl Iterator<Item = Vec<u8>> {
    const TROUBLESOME: [u8; 8] = [0, 0xFF, b'9', b'-', b'e', b'\n', 0x80, b','];

    // Knuth's linear congruential generator.
    let mut state = bytes.len() as u64;
    let mut below = move |limit: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % limit.max(1)
    };
    (0..count).map(move |_| {
        let mut copy = bytes.to_vec();
        for _ in 0..=below(8) {
            let at = below(copy.len());
            let other = below(bytes.len());
            match below(10) {
                0 => copy.truncate(at + 1),
                1 => drop(copy.splice(at..at, bytes[other..].iter().copied().take(20))),
                2..5 => copy[at] = bytes[other],
                _ => copy[at] = TROUBLESOME[below(TROUBLESOME.len())],
            }
        }
        copy
    })
}
