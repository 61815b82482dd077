//! The ASCII traces of the simulators ns-2 and ns-3, which have a row for each event of a packet at each hop.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::lines::{Syntax, bytes, not_a, number_after};
use super::rows::{Kind, LinkCounts, Row};
use crate::results::Warning;
use crate::scenario::data::{Stamp, Time};
use crate::scenario::diagnostic::InputError;
use crate::scenario::trace::settings::{Link, Settings};

/// The events that can stand for a packet's arrival. The first that the file has is used.
const EVENTS: [(&str, &str); 6] = [
    ("+", "enqueued"),
    ("s", "sent"),
    ("t", "transmitted"),
    ("-", "dequeued"),
    ("r", "received"),
    ("h", "sent on a hop"),
];
/// A packet is known at its next hop if fewer than this many others came between.
const REMEMBERED: usize = 400_000;

#[derive(Clone, Copy, PartialEq)]
enum Dialect {
    /// `+ 1.84 0 2 cbr 210 ------- 0 0.0 3.1 225 610`
    Wired,
    /// `s 1.84 _0_ AGT --- 610 cbr 210 [0 0 0 0] ...`
    Wireless,
    /// `s -t 1.84 -Hs 0 ... -Nl AGT ... -Il 210`, and nam's `+ -t 1.84 -s 0 -d 2 -e 210 -i 610`
    Tagged,
    /// `+ 1.84 /NodeList/0/DeviceList/1/... ns3::PppHeader (...) ns3::Ipv4Header (...)`
    Ns3,
}

/// One row.
struct Event<'a> {
    kind: &'a str,
    time: &'a str,
    dialect: Dialect,
    link: Link,
    /// False for the routing and MAC layers of a wireless node, which repeat what its agent sends.
    counts: bool,
    /// The same at each hop of a packet.
    identity: Option<u64>,
    size: Option<u32>,
}

fn hash(parts: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    parts.hash(&mut hasher);
    hasher.finish()
}

impl<'a> Event<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let words: Vec<&str> = line.split_ascii_whitespace().collect();
        let (&[kind, time, third], rest) = words.split_first_chunk()?;
        let event = |dialect, link| Self {
            kind,
            time,
            dialect,
            link,
            counts: true,
            identity: None,
            size: None,
        };
        if kind.len() != 1 {
            return None;
        }
        if time == "-t" {
            let tag = |name: &str| rest.windows(2).find(|pair| pair[0] == name).map(|pair| pair[1]);
            let number = |name: &str| tag(name)?.parse::<u32>().ok();
            let wired = || Some(Link(number("-s")?, Some(number("-d")?)));
            let link = number("-Ni").map(|node| Link(node, None)).or_else(wired)?;
            return Some(Self {
                time: third,
                counts: tag("-Nl").is_none_or(|layer| layer == "AGT"),
                identity: tag("-i").map(hash),
                size: number("-Il").or_else(|| number("-e")),
                ..event(Dialect::Tagged, link)
            });
        }
        if third.starts_with("/NodeList/") || third.starts_with("ns3::") {
            // The file of a single device has no path.
            let node = number_after(third, "/NodeList/").unwrap_or(0);
            let link = Link(node, number_after(third, "/DeviceList/"));
            let (identity, size) = (ns3_identity(&words), ns3_size(line));
            return Some(Self { identity, size, ..event(Dialect::Ns3, link) });
        }
        match (third.strip_prefix('_').and_then(|node| node.strip_suffix('_')), rest) {
            (Some(node), &[layer, _, _, _, size, ..]) => Some(Self {
                counts: layer == "AGT",
                size: size.parse().ok(),
                ..event(Dialect::Wireless, Link(node.parse().ok()?, None))
            }),
            (None, &[to, packet_type, size, flags, ref ids @ ..]) if flags.contains('-') => {
                Some(Self {
                    // The flow, source, destination, sequence number and unique number. TCP may add more.
                    identity: Some(hash((packet_type, &ids[..ids.len().min(5)]))),
                    size: size.parse().ok(),
                    ..event(Dialect::Wired, Link(third.parse().ok()?, Some(to.parse().ok()?)))
                })
            }
            _ => None,
        }
    }
}

/// A hash of the IP header and of what it carries, without the fields that a router changes.
fn ns3_identity(words: &[&str]) -> Option<u64> {
    let start = words.iter().position(|w| matches!(*w, "ns3::Ipv4Header" | "ns3::Ipv6Header"))?;
    let mut hasher = DefaultHasher::new();
    for pair in words[start..].windows(2).take_while(|pair| !pair[1].contains("Trailer")) {
        // Ethernet pads a short packet with a further payload.
        if pair[1] == "Payload" && pair[0].ends_with(')') {
            break;
        }
        if !matches!(pair[0], "ttl" | "Limit" | "ECN") {
            pair[1].hash(&mut hasher);
        }
    }
    Some(hasher.finish())
}

/// The IP packet, or else the payloads, with the headers and trailers of the link.
fn ns3_size(line: &str) -> Option<u32> {
    const HEADERS: [(&str, u32); 7] = [
        ("ns3::PppHeader", 2),
        ("ns3::EthernetHeader", 14),
        ("ns3::EthernetTrailer", 4),
        ("ns3::LlcSnapHeader", 8),
        ("ns3::WifiMacHeader", 24),
        ("ns3::WifiMacTrailer", 4),
        ("ns3::ArpHeader", 28),
    ];
    let within = |header: &str, label: &str| number_after(line.split_once(header)?.1, label);
    let payloads = line.split("Payload (size=").skip(1).filter_map(|rest| number_after(rest, ""));
    let content = within("ns3::Ipv4Header", "length: ")
        .or_else(|| within("ns3::Ipv6Header", "Payload Length ")?.checked_add(40))
        .unwrap_or_else(|| payloads.fold(0, u32::saturating_add));
    let headers = HEADERS.iter().filter(|header| line.contains(header.0)).map(|header| header.1);
    let size = headers.fold(content, u32::saturating_add);
    let least = if line.contains("ns3::EthernetHeader") { 64 } else { 0 };
    Some(size.max(least)).filter(|&size| size > 0)
}

/// Whether a row ends with a whole part, and not with a header that something always follows.
fn ns3_is_complete(line: &str) -> bool {
    let outer = ["Ppp", "Ethernet", "LlcSnap", "WifiMac", "Ipv4", "Ipv6", "Udp"];
    let last = line.rsplit("ns3::").next().unwrap_or("");
    let is_outer = last.split_once("Header ").is_some_and(|(name, _)| outer.contains(&name));
    line.ends_with([')', ']'])
        && line.matches('(').count() == line.matches(')').count()
        && (!is_outer || last.contains("Payload ("))
}

pub(super) struct Ns {
    dialect: Dialect,
    /// The event whose rows are used, and what it means.
    event: (&'static str, &'static str),
    link: Option<Link>,
    needs_sizes: bool,
    /// The link on which each recent packet was first seen, newer packets first.
    first_links: [HashMap<u64, u32>; 2],
    links: LinkCounts,
    rows: u64,
    used: u64,
    later_hops: u64,
}

impl Ns {
    pub(super) fn detect(sample: &[String], settings: &Settings) -> Option<Self> {
        let mut events: Vec<Event> = sample.iter().filter_map(|line| Event::parse(line)).collect();
        events.retain(|event| Time::from_decimal(event.time).is_some());
        let occurs = |kind: &(&str, &str)| events.iter().any(|event| event.kind == kind.0);
        Some(Self {
            event: EVENTS.into_iter().find(occurs)?,
            dialect: events[0].dialect,
            link: settings.link,
            needs_sizes: settings.service().is_some(),
            first_links: Default::default(),
            links: LinkCounts::default(),
            rows: 0,
            used: 0,
            later_hops: 0,
        })
    }

    /// Whether this packet was seen before on another link. A repeat on the same link is a new packet,
    /// since identities wrap around, and IPv6 packets have none.
    fn is_later_hop(&mut self, identity: u64, link: Link) -> bool {
        let link = hash((link.0, link.1)) as u32;
        if self.first_links[0].len() >= REMEMBERED {
            self.first_links.swap(0, 1);
            self.first_links[0].clear();
        }
        let [newer, older] = &mut self.first_links;
        *newer.entry(identity).or_insert_with(|| *older.get(&identity).unwrap_or(&link)) != link
    }
}

impl Syntax for Ns {
    fn kind(&self) -> Kind {
        let name = if self.dialect == Dialect::Ns3 { "an ns-3 trace" } else { "an ns-2 trace" };
        Kind { has_links: true, ..Kind::plain(name) }
    }

    fn parse(&mut self, line: &str, _: u64) -> Result<Option<Row>, InputError> {
        self.rows += 1;
        if line.split_ascii_whitespace().next() != Some(self.event.0) {
            return Ok(None);
        }
        let event = Event::parse(line).ok_or_else(|| {
            InputError::new(format!("this row is not an event of {}", self.kind().description))
                .fix("correct it, or remove it")
        })?;
        let time =
            Time::from_decimal(event.time).ok_or_else(|| not_a("a time", line, event.time))?;
        if !event.counts {
            return Ok(None);
        }
        self.links.add(event.link);
        match (self.link, event.identity) {
            (Some(link), _) if link != event.link => return Ok(None),
            (None, Some(identity)) if self.is_later_hop(identity, event.link) => {
                self.later_hops += 1;
                return Ok(None);
            }
            _ => self.used += 1,
        }
        let size =
            || event.size.map(bytes).ok_or_else(|| InputError::new("this row shows no size"));
        let service = self.needs_sizes.then(size).transpose()?;
        Ok(Some(Row { stamp: Stamp::seconds(time), service }))
    }

    fn is_complete(&self, line: &str) -> bool {
        match Event::parse(line) {
            Some(Event { dialect: Dialect::Wired, .. }) => line.split_whitespace().count() >= 12,
            Some(Event { dialect: Dialect::Ns3, .. }) => ns3_is_complete(line),
            Some(event) => event.size.is_some(),
            None => line.split_whitespace().next() != Some(self.event.0),
        }
    }

    fn warnings(&self, name: &str) -> Vec<Warning> {
        let (kind, meaning) = self.event;
        let which = match self.link {
            Some(link) => format!(" on link {link}"),
            None if self.later_hops > 0 => ", each at its first hop".to_owned(),
            None if kind == "s" => " by an agent".to_owned(),
            None => String::new(),
        };
        let message = format!(
            "{name} is {}: of its {} rows, the packets are the {} `{kind}` rows ({meaning}{which})",
            self.kind().description,
            self.rows,
            self.used
        );
        let note = Warning::new("trace_rows", message);
        let has_choice = if self.link.is_some() { self.used == 0 } else { self.links.len() > 1 };
        vec![if has_choice { note.remedy(self.links.choices()) } else { note }]
    }
}
