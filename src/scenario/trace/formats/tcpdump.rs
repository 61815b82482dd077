//! The text that tcpdump prints, with any of `-#`, `-tt`, `-ttt`, `-tttt`, `-e`, `-v`, `-x` and `-A`, and
//! tshark's one-line summaries.

use super::lines::{Skipped, Syntax, bytes, leading_number, number_after, span_of};
use super::rows::{Kind, Row, doubt};
use crate::results::Warning;
use crate::scenario::data::{Stamp, Time};
use crate::scenario::diagnostic::InputError;
use crate::scenario::trace::settings::Settings;

pub(super) struct Tcpdump {
    style: Style,
    needs_sizes: bool,
    /// Whether a size was taken from a line that does not show the length on the wire.
    has_inner_sizes: bool,
    dropped_by_kernel: u32,
    skipped: Skipped,
}

/// What all packet lines of a file have in common, and the lines of a printed payload do not.
#[derive(Clone, Copy, PartialEq)]
struct Style {
    is_numbered: bool,
    is_clock: bool,
    decimals: usize,
}

/// A line split into its time and what follows.
fn split(line: &str) -> Option<(Style, &str, &str)> {
    let line = line.trim_start_matches(' ');
    let (first, rest) = line.split_once(' ')?;
    let is_numbered = first.bytes().all(|byte| byte.is_ascii_digit());
    let line = if is_numbered { rest.trim_start_matches(' ') } else { line };
    let point =
        line.find('.').filter(|_| line.starts_with(|c: char| c.is_ascii_digit() || c == '-'))?;
    let decimals = line[point + 1..].bytes().take_while(u8::is_ascii_digit).count();
    let (time, rest) = line.split_at(point + 1 + decimals);
    let is_time = time.bytes().all(|byte| byte.is_ascii_digit() || b" -:.".contains(&byte));
    let style = Style { is_numbered, is_clock: time.contains(':'), decimals };
    (is_time && decimals > 0).then_some((
        style,
        time,
        rest.strip_prefix(' ')?.trim_start_matches(' '),
    ))
}

fn stamp(time: &str) -> Option<Result<Stamp, InputError>> {
    Stamp::from_clock(time).or_else(|| Some(Ok(Stamp::seconds(Time::from_decimal(time)?))))
}

/// Whether the text after a time names a protocol or two addresses in the manner of either program.
fn describes_packet(text: &str) -> bool {
    let has_addresses = text.split_once(" > ").is_some_and(|(_, after)| {
        after.split(' ').next().is_some_and(|address| address.ends_with([':', ',']))
    });
    let protocols = ["IP ", "IP6 ", "ARP, ", "arp ", "STP "];
    !text.contains('\t')
        && (has_addresses
            || protocols.iter().any(|name| text.starts_with(name))
            || text.contains(" IP (tos ")
            || text.contains(", ethertype ")
            || tshark_length(text).is_some())
}

/// In `source → destination protocol length ...`.
fn tshark_length(text: &str) -> Option<u32> {
    let mut words = text.split_ascii_whitespace().skip(1);
    words.next().filter(|word| matches!(*word, "→" | "->"))?;
    words.nth(2)?.parse().ok()
}

/// The length that a line shows, and whether it is that on the wire.
fn length(text: &str) -> Option<(u32, bool)> {
    if let Some(length) = tshark_length(text) {
        return Some((length, true));
    }
    if let Some(length) = number_after(text, "length ").or_else(|| number_after(text, "length: ")) {
        let before = text.split("length").next().unwrap_or("");
        return Some((length, before.contains("ethertype ") || before.ends_with("802.3, ")));
    }
    // With -q, for DNS, and in old versions: `tcp 512`, `... (32)` and `1:513(512)`.
    let last = text.rsplit(' ').next().and_then(|word| word.parse().ok());
    let bracketed = text.rsplit('(').find_map(|part| part.split_once(')')?.0.parse().ok());
    Some((
        last.filter(|_| !text.contains(" win "))
            .or(bracketed)
            .or(text.contains(" win ").then_some(0))?,
        false,
    ))
}

impl Tcpdump {
    pub(super) fn detect(sample: &[String], settings: &Settings) -> Option<Self> {
        let timed: Vec<_> = sample.iter().filter_map(|line| split(line)).collect();
        let is_packet = |(_, time, text): &&(Style, &str, &str)| {
            describes_packet(text) && stamp(time).is_some()
        };
        let style = timed.iter().find(is_packet)?.0;
        (10 * timed.iter().filter(is_packet).count() >= timed.len()).then(|| Self {
            style,
            needs_sizes: settings.service().is_some(),
            has_inner_sizes: false,
            dropped_by_kernel: 0,
            skipped: Skipped::default(),
        })
    }
}

/// Whether a line is one of tcpdump's messages before and after the packets.
fn is_message(line: &str) -> bool {
    let starts =
        ["tcpdump:", "listening on", "reading from", "dropped privs", "Capturing on", "^C"];
    let counts = ["captured", "received by filter", "dropped by kernel", "dropped by interface"];
    starts.iter().any(|start| line.starts_with(start))
        || counts.iter().any(|end| line.ends_with(end))
}

impl Syntax for Tcpdump {
    fn kind(&self) -> Kind {
        Kind { may_hold_gaps: true, ..Kind::plain("the text of tcpdump or tshark") }
    }

    fn parse(&mut self, line: &str, number: u64) -> Result<Option<Row>, InputError> {
        let packet = split(line).filter(|parts| parts.0 == self.style);
        let Some((time, text, stamp)) =
            packet.and_then(|(_, time, text)| Some((time, text, stamp(time)?)))
        else {
            if line.ends_with("dropped by kernel") {
                self.dropped_by_kernel = leading_number(line).unwrap_or(0);
            } else if !line.starts_with([' ', '\t']) && !is_message(line) {
                self.skipped.add(number);
            }
            return Ok(None);
        };
        let stamp = stamp.map_err(|error| error.at(span_of(line, time)))?;
        if !self.needs_sizes {
            return Ok(Some(Row { stamp, service: None }));
        }
        let (size, is_on_wire) = length(text).ok_or_else(|| {
            InputError::new("this line shows no length")
                .fix("give the capture itself, or print it with `tcpdump -e`")
        })?;
        self.has_inner_sizes |= !is_on_wire;
        Ok(Some(Row { stamp, service: Some(bytes(size)) }))
    }

    fn is_complete(&self, line: &str) -> bool {
        let is_detail = line.starts_with('\t') || line.starts_with("    ");
        match split(line) {
            Some((_, _, text)) => length(text).is_some(),
            None => is_detail || is_message(line),
        }
    }

    fn warnings(&self, name: &str) -> Vec<Warning> {
        let sizes = self.has_inner_sizes.then(|| {
            doubt(
                format!("{name}: the sizes are the lengths that tcpdump printed, which leave out headers, so the load is too low"),
                "give the capture itself, or print it with `tcpdump -e`",
            )
        });
        let dropped = (self.dropped_by_kernel > 0).then(|| {
            let message = format!("{name}: the kernel dropped {} packets", self.dropped_by_kernel);
            doubt(message, "capture again with a larger buffer (`tcpdump -B`)")
        });
        [self.skipped.warning(name), sizes, dropped].into_iter().flatten().collect()
    }
}
