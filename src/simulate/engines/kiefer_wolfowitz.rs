//! FCFS with any classes, servers and service times, by the recursion of Kiefer and Wolfowitz: a packet starts when
//! the first server comes free, which is known when it arrives.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::parts::listing::{class_of, slot_of};
use super::parts::scheduler::{Scheduler, Window};
use super::parts::servers::{FreeTimes, Servers, with_free_times};
use super::rules::{FCFS_FEATURES, Rules};
use crate::model::Features;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct KieferWolfowitz {
    servers: Servers,
    /// Accepted packets in the order of their starts: those that start after the last window, and in a queue with
    /// a limit the earlier ones of that window too.
    booked: VecDeque<Booking>,
}

/// A packet that is in service from slot `start` to the slot before `end`.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Booking {
    start: u64,
    end: u64,
    class: usize,
}

impl Scheduler for KieferWolfowitz {
    const NAME: &'static str = "packets";
    const SUPPORTS: Features = FCFS_FEATURES;
    const COST: f64 = 7.0;

    fn empty(rules: &Rules) -> Self {
        Self { servers: Servers::new(rules), booked: VecDeque::new() }
    }

    fn stored(&self) -> usize {
        self.booked.len()
    }

    fn schedule(&mut self, mut window: Window) {
        let (booked, ledger) = (&mut self.booked, &mut window.ledger);
        let end = ledger.end;
        for booking in booked.iter().take_while(|booking| booking.start <= end) {
            ledger.start(booking.class, booking.start);
            ledger.depart(booking.class, booking.end);
        }
        if window.rules.least_places < u64::MAX {
            with_free_times!(&mut self.servers, servers => admit::<true>(servers, booked, window));
        } else {
            with_free_times!(&mut self.servers, servers => admit::<false>(servers, booked, window));
        }
        booked.drain(..booked.partition_point(|booking| booking.start <= end));
    }
}

#[inline(never)]
fn admit<const HAS_LIMIT: bool>(
    servers: &mut impl FreeTimes,
    booked: &mut VecDeque<Booking>,
    window: Window,
) {
    let Window { rules, offered, services, mut ledger, classes, .. } = window;
    for (&key, &service) in offered.iter().zip(services) {
        let (class, ready) = (class_of(key), ledger.origin + slot_of(key) as u64 + 1);
        // Starts never decrease, so the queue is full when the packet `capacity` places back still waits.
        if HAS_LIMIT
            && let Some(ahead) = (booked.len() as u64).checked_sub(rules.classes[class].capacity)
            && booked[ahead as usize].start >= ready
        {
            ledger.lose(key);
            continue;
        }
        let start = servers.first().max(ready);
        let end = start.saturating_add(service);
        servers.book(end);
        let histograms = &mut classes[class];
        histograms.wait.record(start - ready);
        histograms.delay.record(end - ready);
        ledger.accept(ready, service);
        if start <= ledger.end {
            ledger.start(class, start);
            ledger.depart(class, end);
        }
        if HAS_LIMIT || start > ledger.end {
            booked.push_back(Booking { start, end, class });
        }
    }
}
