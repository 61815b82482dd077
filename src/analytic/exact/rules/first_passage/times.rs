//! A packet's wait and delay, from the work that it finds ahead.

use super::super::super::limits::Refusal;
use super::super::super::poly;
use super::super::passage_time::{ClassTimes, PassageTime, Slot, Survival};
use super::ahead::{Arrival, Walks};
use super::killed_walk::KilledWalk;
use super::levels::{Landing, Levels, by_link};
use crate::math::pmf::Pmf;
use crate::math::vector::{add_scaled, dot};
use crate::model::Feature;
use std::collections::VecDeque;

impl Walks<'_> {
    /// The walk of the work ahead of a packet of the priority with this index, and its start when `more`
    /// is added. If nothing overtakes the packet, the sources no longer matter.
    fn passage(&self, index: usize, arrival: &Arrival, more: &Pmf) -> (&KilledWalk, Landing) {
        let links = self.availability.links();
        let start = arrival.entry.take(&arrival.ahead.raised(more), self.draining.floor);
        match self.rivals(index)[1] {
            0 => {
                let (levels, fallen) = (start.levels.by_link(links), by_link(&start.fallen, links));
                (&self.draining, Landing { levels, fallen })
            }
            overtaking => (&self.fed_by[overtaking], start),
        }
    }

    pub fn times(&self, index: usize, arrival: &Arrival) -> Result<ClassTimes<'_>, Refusal> {
        let (class, own) = (arrival.class, &self.model.classes()[arrival.class]);
        let (walk, start) = self.passage(index, arrival, &Pmf::constant(0));
        let (wait, delay) = if self.model.features().contains(Feature::Preemption) {
            // The delay ends with the slot in which the packet's last unit of work is served.
            let one_slot = vec![Pmf::constant(1); self.availability.links()];
            let (_, last) = self.passage(index, arrival, &self.rest_of_service(class));
            (follow(walk, start, &one_slot)?.0, follow(walk, last, &one_slot)?.1)
        } else {
            follow(walk, start, &self.availability.completion_times(&own.service, 0)?)?
        };
        Ok(ClassTimes { class, served: own.rate, wait, delay })
    }

    /// What one packet adds to the work that is left after a slot's service, summed over its stay.
    pub fn work_held(&self, index: usize, arrival: &Arrival) -> Result<f64, Refusal> {
        let (service, links) = (&self.services[arrival.class], self.availability.links());
        if self.model.features().contains(Feature::Preemption) {
            // Each unit of its work waits like a packet of one slot, behind the earlier units.
            let (walk, start) = self.passage(index, arrival, &poly::beyond(service));
            return Ok(walk.visits(&start.levels)?.total());
        }
        let (walk, start) = self.passage(index, arrival, &Pmf::constant(0));
        let first_slot = Levels::ground(&by_link(&walk.exit_after(&start), links));
        let in_service =
            self.draining.visits(&first_slot.raised(&self.rest_of_service(arrival.class)))?;
        Ok(poly::moment(service) * walk.visits(&start.levels)?.total() + in_service.moment())
    }
}

/// The steps `W` until `walk` ends, and `W + T`, where `T` has the law `then[link]` for the link at the end.
fn follow<'a>(
    walk: &'a KilledWalk,
    start: Landing,
    then: &[Pmf],
) -> Result<(PassageTime<'a>, PassageTime<'a>), Refusal> {
    // With N for the visits, E[W] is the mass of v N, and E[W (W + 1) / 2] that of v N N.
    let (links, visits) = (then.len(), walk.visits(&start.levels)?);
    let mean = visits.total();
    let square = 2.0 * walk.visits(&visits)?.total() - mean;
    // By the link at the end: its probability, and the part of E[W] that goes with it.
    let (ends, waits) =
        (by_link(&walk.exit_after(&start), links), by_link(&walk.exit(&visits), links));
    let moments = |power: i32| -> Vec<f64> {
        let power = |x: u64| if power == 1 { x as f64 } else { x as f64 * x as f64 };
        then.iter().map(|law| law.iter().map(|(x, p)| power(x) * p).sum()).collect()
    };
    let sum = [
        mean + dot(&ends, &moments(1)),
        square + 2.0 * dot(&waits, &moments(1)) + dot(&ends, &moments(2)),
    ];

    let unfinished: Vec<Pmf> = then.iter().map(poly::beyond).collect();
    let longest = unfinished.iter().map(|tail| tail.p.len()).max().unwrap_or(1);
    // For this slot and the later ones, the probability of having started by now and not finished by then.
    let mut in_service = VecDeque::from(vec![0.0; longest]);
    let mut now = start;
    let survival = Survival::new(move || {
        for (tail, started) in unfinished.iter().zip(by_link(&now.fallen, links)) {
            let (front, back) = in_service.as_mut_slices();
            add_scaled(back, started, tail.p.get(front.len()..).unwrap_or_default());
            add_scaled(front, started, &tail.p);
        }
        let waiting = now.levels.total();
        let tails = [waiting, waiting + in_service.pop_front().unwrap_or(0.0)];
        in_service.push_back(0.0);
        let work = walk.step.work(now.levels.count()) + (20 * links * longest) as f64;
        now = walk.step.take(&now.levels, walk.floor);
        Slot { tails, work }
    });
    Ok((PassageTime::wait(&survival, [mean, square]), PassageTime::delay(&survival, sum)))
}
