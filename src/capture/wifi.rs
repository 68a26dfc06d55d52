//! 802.11 data frames, and the headers in which radios report on them.

use super::layer::{Kind, Layer, Peeled, Radio, Slice};
use super::numbers::link_type;
use super::skip::Skip;

/// In the first byte of the frame control.
const VERSION: u8 = 0x03;
const TYPE: u8 = 0x0C;
const DATA_TYPE: u8 = 0x08;
const HAS_NO_BODY: u8 = 0x40;
const HAS_QOS: u8 = 0x80;
/// In its second byte.
const BETWEEN_ACCESS_POINTS: u8 = 0x03;
const IS_RETRY: u8 = 0x08;
const IS_PROTECTED: u8 = 0x40;
const HAS_HT_CONTROL: u8 = 0x80;
/// In the QoS control.
const IS_AGGREGATE: u16 = 0x0080;
const HAS_MESH_CONTROL: u16 = 0x0100;

/// The frame control, the duration, three addresses and the sequence control.
const LEAST_HEADER_BYTES: usize = 24;
const ADDRESS_BYTES: usize = 6;
const CHECKSUM_BYTES: usize = 4;
/// Two addresses and a length.
const SUBFRAME_HEADER_BYTES: usize = 14;
/// The header of CCMP, GCMP or TKIP, which a driver that decrypts may leave in place.
const CIPHER_HEADER_BYTES: usize = 8;
/// How LLC begins when SNAP follows, as in every frame that carries IP.
const SNAP: [u8; 3] = [0xAA, 0xAA, 0x03];

/// radiotap.org: words that say which fields are present, and then those fields, each aligned to its size.
pub(super) fn radiotap(frame: Slice) -> Peeled {
    const HAS_TIMER: u32 = 1;
    const HAS_FLAGS: u32 = 1 << 1;
    const ANOTHER_WORD_FOLLOWS: u32 = 1 << 31;
    const TIMER_BYTES: usize = 8;
    const FLAG_CHECKSUM: u8 = 0x10;
    const FLAG_PADDED: u8 = 0x20;
    const FLAG_BAD_CHECKSUM: u8 = 0x40;

    let header_bytes = usize::from(frame.little_short(2)?);
    let header = frame.sized(header_bytes);
    let present = header.little_word(4)?;
    let mut at = 8;
    while header.little_word(at - 4)? & ANOTHER_WORD_FOLLOWS != 0 {
        at += 4;
    }
    if present & HAS_TIMER != 0 {
        at = at.next_multiple_of(TIMER_BYTES) + TIMER_BYTES;
    }

    let flags = if present & HAS_FLAGS == 0 { 0 } else { header.byte(at)? };
    if flags & FLAG_BAD_CHECKSUM != 0 {
        return Err(Skip::BadChecksum);
    }
    let radio =
        Radio { has_checksum: flags & FLAG_CHECKSUM != 0, is_padded: flags & FLAG_PADDED != 0, ..Radio::default() };
    Ok(frame.after(header_bytes).holding(Kind::Wifi(radio)))
}

/// Per-Packet Information: the link type of what follows, and fields that each have a type and a length.
pub(super) fn ppi(frame: Slice) -> Peeled {
    const FIELDS_ARE_ALIGNED: u8 = 1;
    const COMMON_802_11_FIELD: u16 = 2;
    /// From the start of that field: after its type, its length and a timer.
    const FLAGS_AT: usize = 12;
    const FLAG_CHECKSUM: u16 = 1;
    const FLAG_BAD_CHECKSUM: u16 = 4;

    let header_bytes = usize::from(frame.little_short(2)?);
    let header = frame.sized(header_bytes);
    let inner_link_type = header.little_word(4)?;
    if inner_link_type != link_type::IEEE802_11 {
        return Ok(frame.after(header_bytes).holding(Kind::Link(inner_link_type)));
    }

    let alignment = if header.byte(1)? & FIELDS_ARE_ALIGNED == 0 { 1 } else { 4 };
    let mut flags = 0;
    let mut at = 8;
    while at + 4 <= header_bytes {
        if header.little_short(at)? == COMMON_802_11_FIELD {
            flags = header.little_short(at + FLAGS_AT)?;
            break;
        }
        at = (at + 4 + usize::from(header.little_short(at + 2)?)).next_multiple_of(alignment);
    }
    if flags & FLAG_BAD_CHECKSUM != 0 {
        return Err(Skip::BadChecksum);
    }
    let radio = Radio { has_checksum: flags & FLAG_CHECKSUM != 0, ..Radio::default() };
    Ok(frame.after(header_bytes).holding(Kind::Wifi(radio)))
}

/// Both headers have their length in their second word: AVS's in network order, and Prism's in the host's.
pub(super) fn prism_or_avs(frame: Slice) -> Peeled {
    let header_bytes = frame.word(4)?.min(frame.little_word(4)?);
    Ok(frame.after(header_bytes as usize).holding(Kind::Wifi(Radio::default())))
}

/// Whether bytes of unknown kind are an 802.11 frame with data in the clear.
pub(super) fn is_data_frame(frame: Slice) -> bool {
    let Ok(frame) = DataFrame::of(frame, Radio::default()) else { return false };
    let body = if frame.is_aggregate { frame.body.after(SUBFRAME_HEADER_BYTES) } else { frame.body };
    is_snap(frame.past_mesh_control(body))
}

fn is_snap(body: Slice) -> bool {
    body.array(0) == Ok(SNAP)
}

pub(super) struct DataFrame<'a> {
    body: Slice<'a>,
    /// It was sent before.
    pub is_retry: bool,
    /// Its body is an A-MSDU: several packets, each with a header of its own.
    is_aggregate: bool,
    /// Outside a mesh, the same bit is a part of another field.
    may_be_mesh: bool,
}

impl<'a> DataFrame<'a> {
    pub fn of(mut frame: Slice<'a>, radio: Radio) -> Result<Self, Skip> {
        let [mut kind, mut flags] = frame.array(0)?;
        if radio.may_be_swapped && kind & VERSION != 0 {
            std::mem::swap(&mut kind, &mut flags);
        }
        if kind & VERSION != 0 {
            return Err(Skip::Malformed);
        }
        if kind & TYPE != DATA_TYPE || kind & HAS_NO_BODY != 0 {
            return Err(Skip::Control);
        }

        let mut header_bytes = LEAST_HEADER_BYTES;
        if flags & BETWEEN_ACCESS_POINTS == BETWEEN_ACCESS_POINTS {
            header_bytes += ADDRESS_BYTES;
        }
        let mut qos_control = 0;
        if kind & HAS_QOS != 0 {
            qos_control = frame.little_short(header_bytes)?;
            header_bytes += if flags & HAS_HT_CONTROL == 0 { 2 } else { 6 };
        }
        let body_start = if radio.is_padded { header_bytes.next_multiple_of(4) } else { header_bytes };
        if radio.has_checksum {
            frame = without_checksum(frame, header_bytes, body_start)?;
        }

        let mut data = Self {
            body: frame.after(body_start),
            is_retry: flags & IS_RETRY != 0,
            is_aggregate: qos_control & IS_AGGREGATE != 0,
            may_be_mesh: qos_control & HAS_MESH_CONTROL != 0,
        };
        if flags & IS_PROTECTED != 0 {
            data.body = data.decrypted_body().ok_or(Skip::EncryptedWifi)?;
        }
        Ok(data)
    }

    /// A driver that decrypts may leave the frame marked as protected, with or without the cipher's header.
    fn decrypted_body(&self) -> Option<Slice<'a>> {
        let subframe_header = if self.is_aggregate { SUBFRAME_HEADER_BYTES } else { 0 };
        let is_clear = |body: &Slice| is_snap(self.past_mesh_control(body.after(subframe_header)));
        [self.body, self.body.after(CIPHER_HEADER_BYTES)].into_iter().find(is_clear)
    }

    /// 802.11s puts flags, a time to live, a sequence number and up to two addresses before each packet.
    fn past_mesh_control(&self, packet: Slice<'a>) -> Slice<'a> {
        const FIXED_BYTES: usize = 6;

        match packet.byte(0) {
            Ok(addresses @ 0..=2) if self.may_be_mesh => {
                packet.after(FIXED_BYTES + ADDRESS_BYTES * usize::from(addresses))
            }
            _ => packet,
        }
    }

    /// Gives `each` the packets in this frame. It is left out only if they all are.
    pub fn for_each_packet(&self, mut each: impl FnMut(Layer) -> Result<(), Skip>) -> Result<(), Skip> {
        if !self.is_aggregate {
            return each(self.past_mesh_control(self.body).holding(Kind::Llc));
        }
        let mut outcome = Err(Skip::Malformed);
        let mut rest = self.body;
        while rest.length >= SUBFRAME_HEADER_BYTES {
            let length = usize::from(rest.short(SUBFRAME_HEADER_BYTES - 2)?);
            let packet = rest.after(SUBFRAME_HEADER_BYTES).sized(length);
            match each(self.past_mesh_control(packet).holding(Kind::Llc)) {
                // The snap length hides the packets after this one too.
                Err(Skip::Short) => return Err(Skip::Short),
                result => outcome = outcome.or(result),
            }
            rest = rest.after((SUBFRAME_HEADER_BYTES + length).next_multiple_of(4));
        }
        outcome
    }
}

/// The frame without its check sequence, if that is right or was not captured. Padding is not a part of the sum.
fn without_checksum(frame: Slice<'_>, header_bytes: usize, body_start: usize) -> Result<Slice<'_>, Skip> {
    let length = frame.length.saturating_sub(CHECKSUM_BYTES);
    let covered = frame.sized(length);
    match frame.little_word(length) {
        // Some drivers leave zeros in its place.
        Ok(0) | Err(_) => Ok(covered),
        Ok(stated) => {
            let mut checksum = flate2::Crc::new();
            checksum.update(covered.sized(header_bytes).bytes);
            checksum.update(covered.after(body_start).bytes);
            if checksum.sum() == stated { Ok(covered) } else { Err(Skip::BadChecksum) }
        }
    }
}
