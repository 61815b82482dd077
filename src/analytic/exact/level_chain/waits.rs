//! Waiting times in order of arrival: a packet waits until the servers have taken all those ahead.

use super::super::limits::{self, LOOP_COST, Refusal};
use super::super::poly;
use super::super::wiener_hopf::Readout;
use super::SteadyState;
use crate::math::pmf::Pmf;
use crate::math::vector::add_scaled;

impl SteadyState {
    /// The accepted packets a slot by their waiting time, of those whose places in their slot are
    /// `positions`. `constant` is the service time, if it is always the same.
    pub fn waits(&self, positions: &Readout, constant: Option<u64>) -> Result<Pmf, Refusal> {
        let queued = self.queued_ahead(positions)?;
        constant.map_or_else(
            || self.serve_out(queued.clone()),
            |slots| Ok(self.in_rounds(&queued, slots)),
        )
    }

    /// For each set of servers that stay busy after the slot, the packets by the number waiting ahead.
    pub(super) fn queued_ahead(&self, positions: &Readout) -> Result<Vec<Pmf>, Refusal> {
        let (chain, servers) = (&self.chain, &self.chain.servers);
        let (sets, levels) = (servers.survivors.len(), self.levels().count() + positions.0.rows());
        limits::check_cost(0.0, (2 * sets * levels) as f64, || {
            format!("{levels} levels with {sets} states of the servers")
        })?;
        let phases = chain.arrivals.phases();
        let by_place = positions.0.transposed();
        let mut queued = vec![poly::zero(); sets];
        for (level, chances) in self.levels().filter(|(level, _)| chain.room(*level) > 0) {
            let accepted = by_place.columns(0, by_place.cols().min(chain.room(level)));
            for (chances, outcomes) in
                chances.chunks(phases).zip(&servers.after_slot[level.min(servers.count)])
            {
                let packets =
                    Pmf { first: chain.queued(level) as u64, p: accepted.left_multiply(chances) };
                outcomes
                    .iter()
                    .for_each(|&(survivors, p)| poly::add(&mut queued[survivors], p, &packets));
            }
        }
        Ok(queued)
    }

    /// With a constant service time the servers take packets in rounds, always in the same order.
    fn in_rounds(&self, queued: &[Pmf], slots: u64) -> Pmf {
        let (servers, mut waits) = (&self.chain.servers, Pmf { first: 0, p: vec![0.0; 2] });
        let next = |phase: &usize| servers.service.moves[*phase].first().map(|step| step.0);
        let slots_left = |phase| std::iter::successors(Some(phase), next).count() as u64;
        let left: Vec<u64> = (0..servers.service.phases()).map(slots_left).collect();
        for (survivors, queued) in servers.survivors.iter().zip(queued) {
            let mut turns = vec![0; servers.count - survivors.busy];
            for &(phase, count) in &servers.configurations[survivors.busy][survivors.configuration]
            {
                turns.extend(std::iter::repeat_n(left[phase], count));
            }
            turns.sort_unstable();
            for (ahead, packets) in queued.iter() {
                let wait = ahead / turns.len() as u64 * slots + turns[ahead as usize % turns.len()];
                poly::window(&mut waits, wait, 1)[0] += packets;
            }
        }
        waits
    }

    /// Follows the servers slot by slot until every packet has been taken.
    fn serve_out(&self, mut queued: Vec<Pmf>) -> Result<Pmf, Refusal> {
        let servers = &self.chain.servers;
        let refilled: Vec<_> = servers
            .survivors
            .iter()
            .map(|survivors| servers.after_starting(survivors, servers.count - survivors.busy))
            .collect();
        // The longest queue takes about its own length in services, and is about half as long meanwhile.
        let longest = queued.iter().map(|queued| queued.p.len()).max().unwrap_or(0) as f64;
        let slots =
            longest * servers.service.occupancy().iter().sum::<f64>() / servers.count as f64;
        limits::check_cost(LOOP_COST * slots * longest, slots, || {
            format!("waits of {slots:.1e} slots")
        })?;
        let (mut waits, mut work) = (Vec::new(), 0.0);
        while queued.iter().map(poly::total).sum::<f64>() > self.negligible {
            let (mut next, mut started) = (vec![poly::zero(); queued.len()], 0.0);
            for ((survivors, queued), outcomes) in
                servers.survivors.iter().zip(queued).zip(&refilled)
            {
                let (queued, free) = (
                    queued.trimmed(1e-9 * self.negligible),
                    (servers.count - survivors.busy) as u64,
                );
                let (taken, left) = queued
                    .p
                    .split_at((free.saturating_sub(queued.first) as usize).min(queued.p.len()));
                started += taken.iter().sum::<f64>();
                if left.iter().any(|&p| p > 0.0) {
                    for &(survivors, p) in outcomes {
                        add_scaled(
                            poly::window(
                                &mut next[survivors],
                                queued.first.saturating_sub(free),
                                left.len(),
                            ),
                            p,
                            left,
                        );
                    }
                }
                work += LOOP_COST * 10.0 * ((outcomes.len() + 2) * (left.len() + 30)) as f64;
            }
            limits::proceed(&self.monitor)?;
            waits.push(started);
            limits::check_cost(work, waits.len() as f64, || {
                format!("waits of over {} slots", waits.len())
            })?;
            queued = next;
        }
        waits.push(0.0);
        Ok(Pmf { first: 0, p: waits })
    }
}
