//! Captures, written here from the drafts that define pcap and pcapng.

use super::{BYTE_A_SLOT, gzip, read, refusal, zstd};

const EPOCH: u64 = 1_709_296_205;
/// Microseconds after `EPOCH`, and bytes on the wire.
pub(super) const PACKETS: [(u64, u32); 4] =
    [(0, 60), (250_000, 1514), (500_000, 61), (1_750_000, 99)];

fn word(value: u32, is_big: bool) -> [u8; 4] {
    if is_big { value.to_be_bytes() } else { value.to_le_bytes() }
}

/// Two 16-bit numbers.
fn halves(first: u16, second: u16, is_big: bool) -> [u8; 4] {
    let [first, second] = [first, second].map(u32::from);
    word(if is_big { first << 16 | second } else { second << 16 | first }, is_big)
}

/// Only 5 bytes of each packet are kept.
pub(super) fn pcap(is_big: bool, is_nano: bool) -> Vec<u8> {
    let word = |value: u32| word(value, is_big);
    let magic = if is_nano { 0xa1b2_3c4d } else { 0xa1b2_c3d4 };
    let mut bytes =
        [word(magic), halves(2, 4, is_big), word(0), word(0), word(5), word(1)].concat();
    for (time, length) in PACKETS {
        let fraction = time % 1_000_000 * if is_nano { 1000 } else { 1 };
        let header = [(EPOCH + time / 1_000_000) as u32, fraction as u32, 5, length];
        bytes.extend(header.map(word).concat().into_iter().chain(*b"\n\r\0#1"));
    }
    bytes
}

fn block(kind: u32, body: &[[u8; 4]], is_big: bool) -> Vec<u8> {
    let length = word(12 + 4 * body.len() as u32, is_big);
    [&[word(kind, is_big), length], body, &[length]].concat().concat()
}

/// A section with three interfaces, which count microseconds, nanoseconds, and 2^-20 s from `EPOCH`.
pub(super) fn pcapng(is_big: bool, packets: impl Iterator<Item = (usize, (u64, u32))>) -> Vec<u8> {
    let (word, halves) = (|value| word(value, is_big), |a, b| halves(a, b, is_big));
    let start = [word(0x1a2b_3c4d), halves(1, 0), [255; 4], [255; 4]];
    let mut bytes = block(0x0a0d_0d0a, &start, is_big);
    let offset = if is_big { [word(0), word(EPOCH as u32)] } else { [word(EPOCH as u32), word(0)] };
    for options in [
        vec![],
        vec![halves(9, 1), [9, 0, 0, 0], word(0)],
        vec![halves(9, 1), [0x80 + 20, 0, 0, 0], halves(14, 8), offset[0], offset[1], word(0)],
    ] {
        bytes.extend(block(1, &[vec![halves(1, 0), word(4)], options].concat(), is_big));
    }
    for (index, (time, length)) in packets {
        let micros = EPOCH * 1_000_000 + time;
        let ticks = [micros, 1000 * micros, (time << 20) / 1_000_000][index % 3];
        // The last is an obsolete packet block, with a count of drops beside its interface.
        let (kind, interface) = if index < 3 { (6, word(index as u32)) } else { (2, halves(0, 7)) };
        let body =
            [interface, word((ticks >> 32) as u32), word(ticks as u32), word(4), word(length)];
        bytes.extend(block(kind, &[&body[..], &[[0; 4]]].concat(), is_big));
        bytes.extend(block(0xbad, &[word(1)], is_big));
    }
    bytes
}

#[test]
fn every_capture_gives_the_times_and_the_lengths_on_the_wire() {
    let all = || PACKETS.into_iter().enumerate();
    let mut files = vec![
        pcapng(false, all()),
        pcapng(true, all()),
        [pcapng(true, all().take(2)), pcapng(false, all().skip(2))].concat(),
        pcapng(false, all().rev()),
    ];
    files.extend([false, true].into_iter().flat_map(|big| [pcap(big, false), pcap(big, true)]));
    for (index, file) in files.iter().enumerate() {
        for bytes in [file.clone(), gzip(file), zstd(file)] {
            let read = read(bytes, BYTE_A_SLOT).unwrap();
            assert_eq!(read.slots(), PACKETS.map(|packet| packet.0), "file {index}");
            assert_eq!(read.services(), PACKETS.map(|packet| u64::from(packet.1)), "file {index}");
        }
    }
}

#[test]
fn interfaces_are_merged_with_a_note_or_one_is_chosen() {
    let file = pcapng(false, PACKETS.into_iter().enumerate());
    read(&file, "slot=250ms").unwrap().assert_says("3 interfaces are merged");
    let chosen = read(&file, "slot=250ms link=0").unwrap();
    assert_eq!((chosen.slots(), chosen.codes()), (vec![0, 7], vec![]));
    assert!(refusal(&file, "slot=1s link=4").contains("the busiest are \"0\" (2 packets)"));
    assert!(refusal(&file, "").contains("give the length of a `slot`"));
    assert!(refusal(&file, "slot=1s times=gaps").contains("leave out `times`"));
}

#[test]
fn a_damaged_record_is_not_taken_for_the_end_of_the_file() {
    let mut file = pcap(false, false);
    file[24 + 21 + 10] = 0x70;
    assert!(refusal(file, "slot=1s").contains("damaged after packet 1, at byte 45"));
}
