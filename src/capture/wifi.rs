//! 802.11 data frames, bare or under a radiotap or PPI header.

use super::layers::{Layer, Skip, Slice};

#[derive(Debug, Default)]
struct Radio {
    has_checksum: bool,
    checksum_failed: bool,
    /// The driver has padded the 802.11 header to a multiple of four bytes.
    padded: bool,
}

fn little(slice: Slice, at: usize) -> Result<usize, Skip> {
    slice.array(at).map(|bytes| u16::from_le_bytes(bytes).into())
}

/// radiotap.org: the flags follow the presence words and the 8-byte timer, if those are there.
fn radiotap(header: Slice) -> Result<Radio, Skip> {
    let (present, mut at) = (header.byte(4)?, 8);
    while header.byte(at - 1)? & 0x80 != 0 {
        at += 4;
    }
    let flags = if present & 2 == 0 {
        0
    } else {
        header.byte(if present & 1 == 0 { at } else { at.next_multiple_of(8) + 8 })?
    };
    Ok(Radio { has_checksum: flags & 0x10 != 0, padded: flags & 0x20 != 0, checksum_failed: flags & 0x40 != 0 })
}

/// PPI: the flags are in the field of type 2, 802.11-Common.
fn ppi(header: Slice) -> Result<Radio, Skip> {
    let (alignment, mut at) = (if header.byte(1)? & 1 == 1 { 4 } else { 1 }, 8);
    while at + 4 <= header.length {
        if little(header, at)? == 2 {
            let flags = little(header, at + 12)?;
            return Ok(Radio { has_checksum: flags & 1 != 0, checksum_failed: flags & 4 != 0, padded: false });
        }
        at = (at + 4 + little(header, at + 2)?).next_multiple_of(alignment);
    }
    Ok(Radio::default())
}

/// Gives `each` the packets in a frame, and whether the frame is a retry.
pub(super) fn unwrap(
    link_type: u32,
    frame: Slice,
    each: &mut dyn FnMut(Layer, Slice, bool) -> Result<(), Skip>,
) -> Result<(), Skip> {
    let prefix = if link_type == 105 { 0 } else { little(frame, 2)? };
    let (header, mut frame) = (frame.sized(prefix), frame.after(prefix));
    let radio = match link_type {
        127 => radiotap(header)?,
        192 => match little(header, 4)? {
            105 => ppi(header)?,
            1 => return each(Layer::Ethernet, frame, false),
            other => return Err(Skip::LinkType(other as u32)),
        },
        _ => Radio::default(),
    };
    let [kind, flags] = frame.array(0)?;
    // Only data frames with a body, of protocol version 0.
    if kind & 0x4F != 0x08 {
        return Ok(());
    }
    let (has_quality, addresses_end) = (kind & 0x80 != 0, if flags & 3 == 3 { 30 } else { 24 });
    let header_length = addresses_end + if has_quality { 2 + 4 * usize::from(flags >> 7) } else { 0 };
    let body_start = header_length.next_multiple_of(if radio.padded { 4 } else { 1 });
    if radio.has_checksum {
        let stated = frame.array(frame.length.saturating_sub(4)).ok().map(u32::from_le_bytes);
        frame = frame.sized(frame.length.saturating_sub(4));
        let mut checksum = flate2::Crc::new();
        [frame.sized(header_length), frame.after(body_start)].iter().for_each(|part| checksum.update(part.bytes));
        // Some drivers leave zeros in its place.
        if stated.is_some_and(|stated| stated != 0 && stated != checksum.sum()) {
            return Err(Skip::BadChecksum);
        }
    }
    if radio.checksum_failed {
        return Err(Skip::BadChecksum);
    }
    let (mut body, is_retry) = (frame.after(body_start), flags & 0x08 != 0);
    let is_snap = |body: Slice| body.array(0) == Ok([0xAA, 0xAA, 0x03]);
    // A driver that decrypts may leave the flag set.
    if flags & 0x40 != 0 && !is_snap(body) {
        return Err(Skip::Encrypted);
    }
    let mut packet = |body: Slice| {
        if is_snap(body) { each(Layer::EtherType(body.short(6)?), body.after(8), is_retry) } else { Ok(()) }
    };
    if !has_quality || frame.byte(addresses_end)? & 0x80 == 0 {
        return packet(body);
    }
    // An A-MSDU: each subframe has two addresses and a length, and is padded to four bytes.
    while body.length >= 14 {
        let length = usize::from(body.short(12)?);
        packet(body.after(14).sized(length))?;
        body = body.after((14 + length).next_multiple_of(4));
    }
    Ok(())
}
