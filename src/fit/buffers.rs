//! Buffers at several loads, and the trace's mean system content in each.

use std::collections::BTreeMap;

use super::outcome::TestBuffer;
use crate::Error;
use crate::model::{Distribution, Law, Record, limits};

/// The loads at which a fit is judged, besides that of the user's buffer.
const LOADS: [f64; 5] = [0.3, 0.45, 0.6, 0.75, 0.88];
/// Whole numbers of servers and slots must come this close to such a load.
const LOAD_TOLERANCE: f64 = 0.04;

/// An unlimited FCFS buffer with the trace's mean content in it.
pub(super) struct Observed {
    pub servers: u64,
    pub service: Distribution,
    pub load: f64,
    /// Whether it is the buffer that the user asked for.
    pub is_own: bool,
    pub content: f64,
    /// E(W²) / E(W) of the unfinished work W, which the tail decides.
    pub biased_work: f64,
}

impl Observed {
    pub(super) fn summary(&self) -> TestBuffer {
        let Self { servers, load, content, .. } = *self;
        TestBuffer { servers, service: self.service.mean(), load, content }
    }
}

/// A buffer while the trace passes through it.
pub(super) struct Queue {
    buffer: Observed,
    /// The factor on a packet's own service time; `None` where all take the buffer's constant one.
    stretch: Option<f64>,
    constant_service: u64,
    slots: u64,
    /// Each server takes every c-th packet, which is FCFS if there is one or if the service is constant.
    /// With one-slot service a single entry counts the places used, c in each slot.
    free_at: Vec<u64>,
    next_server: usize,
    /// The sum, over the packets, of their slots in the system before the trace ends.
    area: f64,
    /// The sums of x and x² over all units of work, where x is the work ahead of one when it arrives. Work
    /// drains at a constant rate, so these are proportional to the time averages of W and W².
    work_sums: [f64; 2],
}

/// The user's buffer and those near [`LOADS`], by rising load. Recorded service times are stretched to
/// reach a load if there is one server. On several they are left out, since the exact chain is too large.
pub(super) fn queues(
    slots: u64,
    rate: f64,
    servers: u64,
    service: &Distribution,
) -> Result<Vec<Queue>, Error> {
    let queue = |servers: u64, service: Distribution, stretch: Option<f64>, is_own| {
        let constant_service = service.as_constant().filter(|_| stretch.is_none()).unwrap_or(0);
        let load = rate * service.mean() / servers as f64;
        Queue {
            free_at: vec![0; if constant_service == 1 { 1 } else { servers as usize }],
            buffer: Observed { servers, service, load, is_own, content: 0.0, biased_work: 0.0 },
            stretch,
            constant_service,
            slots,
            next_server: 0,
            area: 0.0,
            work_sums: [0.0; 2],
        }
    };
    let is_constant = service.as_constant().is_some();
    let is_stretched = !is_constant && servers == 1;
    let mut queues = Vec::new();
    if is_constant || is_stretched {
        queues.push(queue(servers, service.clone(), is_stretched.then_some(1.0), true));
    }
    for load in LOADS {
        let other = if is_stretched {
            let stretch = load / (rate * service.mean());
            Some(queue(1, stretched(service, stretch)?, Some(stretch), false))
        } else {
            constant_buffer(rate, load)
                .map(|(servers, slots)| queue(servers, Distribution::constant(slots), None, false))
        };
        let is_new = |other: &Queue| {
            let distance = |queue: &Queue| (queue.buffer.load - other.buffer.load).abs();
            other.buffer.load < 0.95 && queues.iter().all(|queue| distance(queue) > LOAD_TOLERANCE)
        };
        queues.extend(other.filter(is_new));
    }
    queues.sort_by(|a, b| a.buffer.load.total_cmp(&b.buffer.load));
    Ok(queues)
}

/// The servers and the shortest constant service time that give about this load.
fn constant_buffer(rate: f64, load: f64) -> Option<(u64, u64)> {
    let shortest = ((load / rate).round() as u64).max(1);
    (shortest..shortest + 50).find_map(|slots| {
        let work = rate * slots as f64;
        let servers = ((work / load).round() as u64).clamp(1, limits::SERVERS);
        ((work / servers as f64 - load).abs() <= LOAD_TOLERANCE).then_some((servers, slots))
    })
}

fn stretch_one(slots: u64, stretch: f64) -> u64 {
    ((slots as f64 * stretch + 0.5) as u64).max(1)
}

fn stretched(service: &Distribution, stretch: f64) -> Result<Distribution, Error> {
    let Law::Finite(atoms) = &service.law else { unreachable!("a trace's law is a table") };
    let mut merged = BTreeMap::new();
    for &(value, p) in atoms.iter() {
        *merged.entry(stretch_one(value + service.shift, stretch)).or_insert(0.0) += p;
    }
    let (values, p): (Vec<u64>, Vec<f64>) =
        merged.into_iter().map(|(v, p)| (v, f64::min(p, 1.0))).unzip();
    Ok(Distribution::pmf(&values, &p)?)
}

impl Queue {
    /// Records come in the order of their slots. A packet is in the system from the next slot on.
    pub(super) fn add(&mut self, record: &Record) {
        let (first, end) = (record.slot + 1, self.slots);
        if self.constant_service == 1 {
            // The packet in place k starts in slot k / c. The sum of (k / c) over k < n is `starts(n)`.
            let c = self.buffer.servers;
            let starts = |n: u64| {
                let (full, rest) = ((n / c) as f64, (n % c) as f64);
                full * (c as f64 * (full - 1.0) / 2.0 + rest)
            };
            let ahead = self.free_at[0].saturating_sub(first * c);
            let (behind, room) = (ahead + record.packets, (end - first) * c);
            let (from, to) = (ahead.min(room), behind.min(room));
            let unserved = record.packets - (to - from);
            self.area += starts(to) - starts(from) + (to - from) as f64;
            self.area += unserved as f64 * (end - first) as f64;
            self.free_at[0] = first * c + behind;
            self.add_work(ahead as f64, record.packets as f64);
            return;
        }
        let own = record.service.zip(self.stretch).map(|(slots, by)| stretch_one(slots, by));
        for _ in 0..record.packets {
            let free_at = &mut self.free_at[self.next_server];
            let (wait, service) =
                (free_at.saturating_sub(first), own.unwrap_or(self.constant_service));
            *free_at = first + wait + service;
            self.area += (end.min(*free_at) - first) as f64;
            self.add_work(wait as f64 * self.buffer.servers as f64, service as f64);
            self.next_server += 1;
            if self.next_server == self.free_at.len() {
                self.next_server = 0;
            }
        }
    }

    fn add_work(&mut self, ahead: f64, work: f64) {
        let middle = ahead + work / 2.0;
        self.work_sums[0] += work * middle;
        self.work_sums[1] += work * (middle * middle + work * work / 12.0);
    }

    pub(super) fn finish(self) -> Observed {
        let biased_work = self.work_sums[1] / self.work_sums[0];
        Observed { content: self.area / self.slots as f64, biased_work, ..self.buffer }
    }
}
