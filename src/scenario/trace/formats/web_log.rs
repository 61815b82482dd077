//! Web server logs in the common and combined formats, with any fields before or after:
//! `host - user [01/Mar/2024:12:00:01 +0000] "GET / HTTP/1.1" 200 512 "referrer" "agent"`.

use super::lines::{Skipped, Syntax, bytes, not_a, span_of};
use super::rows::{Kind, Row};
use crate::results::Warning;
use crate::scenario::data::{Column, Stamp, Time};
use crate::scenario::diagnostic::InputError;
use crate::scenario::trace::settings::{Service, Settings};

pub(super) struct WebLog {
    service: Option<Service>,
    skipped: Skipped,
}

/// The first time in brackets, with its text and the rest of the line.
fn bracketed_time(line: &str) -> Option<(Result<Stamp, InputError>, &str, &str)> {
    // An IPv6 address or a process number may stand in brackets before it.
    line.match_indices('[').take(3).find_map(|(at, _)| {
        let (time, rest) = line[at + 1..].split_once(']')?;
        Some((Stamp::from_clock(time).filter(|_| time.len() > 15)?, time, rest))
    })
}

/// The size of the response, which follows the quoted request and the status; `-` stands for 0.
fn response_size(after_time: &str) -> Option<i64> {
    // Old servers do not escape quotes within the request.
    after_time.match_indices("\" ").find_map(|(at, _)| {
        let mut words = after_time[at + 2..].split_ascii_whitespace();
        words.next().filter(|status| *status == "-" || status.parse::<u16>().is_ok())?;
        let size = words.next()?;
        if size == "-" { Some(0) } else { size.parse().ok().filter(|&size| size >= 0) }
    })
}

/// The words of a line, where a part in brackets or quotes is one word.
fn fields(line: &str) -> impl Iterator<Item = &str> {
    let (mut closer, mut is_escaped) = (None, false);
    let is_separator = move |c: char| {
        match (std::mem::take(&mut is_escaped), c, closer) {
            (true, ..) => {}
            (_, '\\', _) => is_escaped = true,
            (_, '"', None) => closer = Some('"'),
            (_, '[', None) => closer = Some(']'),
            _ => closer = closer.filter(|&closer| closer != c),
        }
        c == ' ' && closer.is_none()
    };
    line.split(is_separator).filter(|field| !field.is_empty())
}

impl WebLog {
    pub(super) fn detect(sample: &[String], settings: &Settings) -> Option<Self> {
        let is_request = |line: &&String| bracketed_time(line).is_some_and(|at| at.2.contains('"'));
        let requests = sample.iter().filter(is_request).count();
        (requests > 0 && 2 * requests >= sample.len())
            .then(|| Self { service: settings.service().cloned(), skipped: Skipped::default() })
    }
}

impl Syntax for WebLog {
    fn kind(&self) -> Kind {
        Kind {
            how_to_sort: "sort it: LC_ALL=C sort -s -t ' ' -k4.9,4.12n -k4.5,4.7M -k4.2,4.3n -k4.14,4.21 FILE",
            has_service_times: true,
            ..Kind::plain("a web server's log")
        }
    }

    fn parse(&mut self, line: &str, number: u64) -> Result<Option<Row>, InputError> {
        let Some((stamp, time, rest)) = bracketed_time(line) else {
            self.skipped.add(number);
            return Ok(None);
        };
        let stamp = stamp.map_err(|error| error.at(span_of(line, time)))?;
        let service = match &self.service {
            None => None,
            Some(Service::Sizes { .. }) => Some(bytes(response_size(rest).ok_or_else(|| {
                InputError::new("this line has no status and size after its request")
            })?)),
            Some(Service::Column { column, .. }) => {
                let field = match column {
                    Column::Numbered(number) => fields(line).nth(number.wrapping_sub(1)),
                    // As in nginx's `rt=0.012`.
                    Column::Named(name) => fields(line)
                        .find_map(|field| field.strip_prefix(name.as_str())?.strip_prefix('=')),
                };
                let field = field.map(|field| field.trim_matches('"')).ok_or_else(|| {
                    InputError::new("this line has no such field as `service_column` names").fix(
                        "give its number from 1, where the time and each quoted part are one field",
                    )
                })?;
                Some(
                    Time::from_decimal(field)
                        .ok_or_else(|| not_a("a service time", line, field))?,
                )
            }
        };
        Ok(Some(Row { stamp, service }))
    }

    fn is_complete(&self, line: &str) -> bool {
        let has_open_quote = fields(line)
            .last()
            .is_some_and(|last| last.starts_with('"') && (last.len() == 1 || !last.ends_with('"')));
        !has_open_quote && bracketed_time(line).is_some_and(|at| response_size(at.2).is_some())
    }

    fn warnings(&self, name: &str) -> Vec<Warning> {
        self.skipped.warning(name).into_iter().collect()
    }
}
