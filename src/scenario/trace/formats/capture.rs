//! Packet captures in the pcap and pcapng formats.

use std::io::{BufReader, Read};

use pcap_parser::nom::{Err as ParseError, IResult, Needed};
use pcap_parser::{Block, InterfaceDescriptionBlock, LegacyPcapBlock, PcapError, PcapHeader};

use super::rows::{Field, Kind, LinkCounts, Packets, Row, cut_off, unused_columns};
use crate::results::Warning;
use crate::scenario::data::{Stamp, Time, Truncation};
use crate::scenario::diagnostic::InputError;
use crate::scenario::text::unreadable;
use crate::scenario::trace::settings::{Link, Settings};

/// The limit on one record.
const RECORD_BYTES: usize = 16 << 20;
/// tcpdump's default snapshot length. A record up to it is taken even if the header states a smaller one.
const USUAL_SNAPSHOT: usize = 262_144;
const INTERFACES: usize = 65_536;
/// The types of pcapng blocks that matter here.
const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;

type FrameParser = fn(&[u8]) -> IResult<&[u8], LegacyPcapBlock<'_>, PcapError<&[u8]>>;

/// A packet as its record gives it.
struct Frame {
    interface: u32,
    time: Time,
    /// On the wire, however little of it was kept.
    length: u32,
}

/// How the times of one pcapng interface are counted.
struct Clock {
    ticks_a_second: u64,
    offset: Time,
}

pub(super) struct Capture {
    name: String,
    file: BufReader<Box<dyn Read + Send>>,
    /// The record last read, and its offset in the file.
    record: Vec<u8>,
    offset: u64,
    /// `None` for pcapng, whose current section has this byte order and these interfaces.
    header: Option<PcapHeader>,
    is_big_endian: bool,
    clocks: Vec<Clock>,
    packets: u64,
    link: Option<Link>,
    links: LinkCounts,
    has_match: bool,
    unused_columns: Vec<Warning>,
    truncation: Truncation,
    is_cut: bool,
}

const DESCRIPTION: &str = "a packet capture";

impl Capture {
    pub(super) fn recognises(head: &[u8]) -> bool {
        matches!(
            head,
            [0xd4, 0xc3, 0xb2, 0xa1, ..]
                | [0x4d, 0x3c, 0xb2, 0xa1, ..]
                | [0x34, 0xcd, 0xb2, 0xa1, ..]
                | [0xa1, 0xb2, 0xc3, 0xd4, ..]
                | [0xa1, 0xb2, 0x3c, 0x4d, ..]
                | [10, 13, 13, 10, _, _, _, _, 0x4d, 0x3c, 0x2b, 0x1a, ..]
                | [10, 13, 13, 10, _, _, _, _, 0x1a, 0x2b, 0x3c, 0x4d, ..]
        )
    }

    pub(super) fn new(
        name: String,
        head: &[u8],
        bytes: impl Read + Send + 'static,
        truncation: Truncation,
        settings: &Settings,
    ) -> Result<Self, InputError> {
        let mut capture = Self {
            unused_columns: unused_columns(&name, DESCRIPTION, settings),
            name,
            file: BufReader::with_capacity(1 << 16, Box::new(bytes)),
            record: Vec::new(),
            offset: 0,
            header: None,
            is_big_endian: false,
            clocks: Vec::new(),
            packets: 0,
            link: settings.link,
            links: LinkCounts::default(),
            has_match: false,
            truncation,
            is_cut: false,
        };
        if !head.starts_with(&SECTION.to_le_bytes()) && capture.start(24)? {
            let header = pcap_parser::parse_pcap_header(&capture.record).map(|parsed| parsed.1);
            capture.header = Some(header.map_err(|_| capture.damaged("it has no header"))?);
        }
        Ok(capture)
    }

    /// Reads until the record has `length` bytes. Returns false if the file ends first.
    fn extend_to(&mut self, length: usize) -> Result<bool, InputError> {
        let missing = length.saturating_sub(self.record.len()) as u64;
        let read = self.file.by_ref().take(missing).read_to_end(&mut self.record);
        read.map_err(|error| unreadable(&self.name, &error))?;
        self.is_cut |= (1..length).contains(&self.record.len());
        Ok(self.record.len() >= length)
    }

    /// Starts a record with its first `length` bytes.
    fn start(&mut self, length: usize) -> Result<bool, InputError> {
        self.offset += self.record.len() as u64;
        self.record.clear();
        self.extend_to(length)
    }

    fn damaged(&self, what: &str) -> InputError {
        let (name, packets, offset) = (&self.name, self.packets, self.offset);
        InputError::new(format!(
            "{name} is damaged after packet {packets}, at byte {offset}: {what}"
        ))
        .fix(format!("keep the packets before it: editcap -r FILE NEW 1-{packets}"))
    }

    fn next_frame(&mut self) -> Result<Option<Frame>, InputError> {
        match self.header.clone() {
            _ if self.is_cut => Ok(None),
            Some(header) => self.next_pcap(&header),
            None => self.next_pcapng(),
        }
    }

    fn next_pcap(&mut self, header: &PcapHeader) -> Result<Option<Frame>, InputError> {
        let (parse, length): (FrameParser, _) = match header {
            _ if header.is_modified_format() => (pcap_parser::parse_pcap_frame_modified, 24),
            _ if header.is_bigendian() => (pcap_parser::parse_pcap_frame_be, 16),
            _ => (pcap_parser::parse_pcap_frame, 16),
        };
        if !self.start(length)? {
            return Ok(None);
        }
        if let Err(ParseError::Incomplete(Needed::Size(kept))) = parse(&self.record) {
            if kept.get() > (header.snaplen as usize).clamp(USUAL_SNAPSHOT, RECORD_BYTES) {
                return Err(self.damaged(&format!("a record claims {kept} bytes")));
            }
            if !self.extend_to(length + kept.get())? {
                return Ok(None);
            }
        }
        let (_, block) = parse(&self.record).map_err(|_| self.damaged("a record is not valid"))?;
        let per_second = if header.is_nanosecond_precision() { 1_000_000_000 } else { 1_000_000 };
        // Some writers round up to a full second.
        if u64::from(block.ts_usec) > per_second {
            return Err(self.damaged("a time has more than a second in its fraction"));
        }
        let ticks = u64::from(block.ts_sec) * per_second + u64::from(block.ts_usec);
        let time = Time::from_ticks(ticks, per_second).unwrap_or_default();
        Ok(Some(Frame { interface: 0, time, length: block.origlen }))
    }

    /// The 32-bit number at `at` in the record.
    fn word(&self, at: usize) -> u32 {
        let bytes = std::array::from_fn(|index| self.record[at + index]);
        if self.is_big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }

    fn next_pcapng(&mut self) -> Result<Option<Frame>, InputError> {
        while self.start(12)? {
            if self.word(0) == SECTION {
                (self.is_big_endian, self.clocks) = (self.record[8] == 0x1a, Vec::new());
            }
            let (kind, length) = (self.word(0), self.word(4) as usize);
            if !(12..=RECORD_BYTES).contains(&length) || !length.is_multiple_of(4) {
                return Err(self.damaged(&format!("a block claims {length} bytes")));
            }
            if !self.extend_to(length)? {
                break;
            }
            if self.word(length - 4) as usize != length {
                return Err(self.damaged("the two lengths of a block differ"));
            }
            match kind {
                INTERFACE => self.add_interface()?,
                ENHANCED_PACKET | OBSOLETE_PACKET => return self.pcapng_frame(kind).map(Some),
                SIMPLE_PACKET => {
                    let cause =
                        format!("{} has simple packet blocks, which hold no time", self.name);
                    return Err(
                        InputError::new(cause).fix("capture again, with tcpdump or dumpcap")
                    );
                }
                _ => {}
            }
        }
        Ok(None)
    }

    fn add_interface(&mut self) -> Result<(), InputError> {
        let parse = if self.is_big_endian {
            pcap_parser::parse_block_be
        } else {
            pcap_parser::parse_block_le
        };
        let clock = match parse(&self.record) {
            Ok((_, Block::InterfaceDescription(block))) => self.clock(&block),
            _ => None,
        };
        let clock = clock.filter(|_| self.clocks.len() < INTERFACES);
        self.clocks.push(clock.ok_or_else(|| self.damaged("an interface is not valid"))?);
        Ok(())
    }

    /// pcap-parser refuses resolutions in powers of 2, and reads the offset as little-endian in any file.
    fn clock(&self, block: &InterfaceDescriptionBlock) -> Option<Clock> {
        let base: u64 = if block.if_tsresol < 0x80 { 10 } else { 2 };
        let offset =
            if self.is_big_endian { block.if_tsoffset.swap_bytes() } else { block.if_tsoffset };
        let ticks_a_second = base.checked_pow((block.if_tsresol & 0x7f).into())?;
        Some(Clock { ticks_a_second, offset: Time::whole(offset) })
    }

    /// Both kinds of block have the interface, the time and the length in the same places.
    fn pcapng_frame(&self, kind: u32) -> Result<Frame, InputError> {
        if self.record.len() < 32 || self.word(20) as usize > self.record.len() - 32 {
            return Err(self.damaged("a packet is longer than its block"));
        }
        let interface = match (kind, self.is_big_endian) {
            (OBSOLETE_PACKET, true) => self.word(8) >> 16,
            (OBSOLETE_PACKET, false) => self.word(8) & 0xffff,
            _ => self.word(8),
        };
        let clock = self.clocks.get(interface as usize);
        let clock = clock.ok_or_else(|| self.damaged("a packet's interface is not described"))?;
        let ticks = u64::from(self.word(12)) << 32 | u64::from(self.word(16));
        let time = Time::from_ticks(ticks, clock.ticks_a_second)
            .and_then(|time| time.checked_add(clock.offset))
            .ok_or_else(|| self.damaged("a time is beyond the limit of 1e19"))?;
        Ok(Frame { interface, time, length: self.word(24) })
    }
}

impl Packets for Capture {
    fn kind(&self) -> Kind {
        Kind {
            how_to_sort: "sort it: reordercap FILE NEW",
            has_links: true,
            ..Kind::plain(DESCRIPTION)
        }
    }

    fn next(&mut self) -> Result<Option<Row>, InputError> {
        while let Some(Frame { interface, time, length }) = self.next_frame()? {
            let link = Link(interface, None);
            self.packets += 1;
            self.links.add(link);
            if self.link.is_none_or(|wanted| wanted == link) {
                self.has_match = true;
                let service = Some(Time::whole(length.into()));
                return Ok(Some(Row { stamp: Stamp::seconds(time), service }));
            }
        }
        Ok(None)
    }

    fn error(&self, _: Field, cause: String) -> InputError {
        InputError::new(format!("{}, packet {}: {cause}", self.name, self.packets))
    }

    fn warnings(&self) -> Vec<Warning> {
        let name = &self.name;
        let message = match self.link {
            None if self.links.len() > 1 => Some(format!(
                "{name}: the packets of its {} interfaces are merged",
                self.links.len()
            )),
            Some(link) if !self.has_match && self.packets > 0 => {
                Some(format!("{name} has no packet on interface {link}"))
            }
            _ => None,
        };
        let note =
            message.map(|text| Warning::new("trace_rows", text).remedy(self.links.choices()));
        let place = self.is_cut.then(|| format!("packet {}", self.packets + 1));
        let cut = cut_off(name, place, self.truncation.occurred());
        note.into_iter().chain(cut).chain(self.unused_columns.iter().cloned()).collect()
    }
}
