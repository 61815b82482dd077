//! The slots between consecutive departures.
//!
//! The buffer is followed from a departure until the next, for as long as any chance is left, so no
//! interarrival time is cut short. For one class the packets must leave in the order in which they
//! came. A packet of the class is then followed from its arrival, with the numbers ahead of it and
//! behind it, and the gap ends when the last of its [`Followers`] leaves.

use super::super::limits::{self, Refusal};
use super::super::traffic::Traffic;
use super::followers::Followers;
use super::{BufferChain, SteadyState};
use crate::math::pmf::Pmf;
use crate::math::vector::add_scaled;
use crate::model::Order;
use crate::progress::Monitor;

/// For each set of servers that stay busy, the chances by the packets behind the followed one and by
/// the phase. Once that packet has left, all packets are behind it.
type Chances = Vec<Vec<f64>>;

struct TaggedPacket<'a> {
    chain: &'a BufferChain,
    /// The phases of the sources, and the closed one.
    width: usize,
    /// For each set of busy servers and each number that join them, the sets after the next slot.
    turns: Vec<Vec<Vec<(usize, f64)>>>,
    monitor: &'a Monitor,
    floor: f64,
    work: f64,
}

impl SteadyState {
    /// The departures a slot, by the slots until the next one.
    pub fn gaps(&self) -> Result<Pmf, Refusal> {
        let (mut tagged, servers) = (TaggedPacket::new(self)?, &self.chain.servers);
        let (arrivals, mut gaps) = (Followers::of_all(&self.chain.arrivals), vec![0.0]);
        let mut chances = tagged.served(self, |left, chance| {
            gaps[0] += left.saturating_sub(1) as f64 * chance;
            left > 0
        });
        while total(&chances) > self.negligible {
            let (joined, mut ended) = (tagged.join(&chances, 0, &arrivals)?, 0.0);
            chances = tagged.nothing();
            let width = tagged.width;
            tagged.serve(&joined, 0, |left, set, content, chance, phases| {
                if left > 0 {
                    ended += chance * phases.iter().sum::<f64>();
                } else {
                    // Those who wait have no part in the next departure.
                    add(&mut chances[set], content.min(servers.count) * width, chance, phases);
                }
            });
            record(&mut gaps, ended)?;
        }
        Ok(Pmf { first: 0, p: gaps })
    }

    /// The same for one class.
    pub fn gaps_of_class(
        &self,
        traffic: &Traffic,
        class: usize,
        order: Order,
    ) -> Result<Pmf, Refusal> {
        let (mut tagged, chain) = (TaggedPacket::new(self)?, &self.chain);
        let most = (chain.arrivals.terms() - 1).min(chain.capacity.unwrap_or(usize::MAX));
        let followers = Followers::of_class(traffic, class, order, most)?;
        let (steady, width) = (tagged.served(self, |_, _| true), tagged.width);
        // By the packet's place in the system, which only falls; 0 once it has left.
        let mut by_place = vec![Chances::new(); self.occupancy.levels + most + 1];
        let highest = self.levels().next_back().map_or(0, |(level, _)| level);
        for place in (1..=highest + most).rev() {
            let mut joined =
                tagged.join(&std::mem::take(&mut by_place[place]), place, &followers[0])?;
            tagged.arrive(&steady, place, &followers, &mut joined);
            while total(&joined) > tagged.floor {
                tagged.serve(&joined, place, |left, set, content, chance, phases| {
                    let place = place.saturating_sub(left);
                    by_place[place].resize(steady.len(), Vec::new());
                    add(&mut by_place[place][set], (content - place) * width, chance, phases);
                });
                joined =
                    tagged.join(&std::mem::take(&mut by_place[place]), place, &followers[0])?;
            }
        }
        let (mut chances, mut gaps) = (by_place.swap_remove(0), Vec::new());
        while total(&chances) > self.negligible {
            let closed_and_empty =
                chances.iter_mut().filter_map(|chances| chances.get_mut(width - 1));
            record(&mut gaps, closed_and_empty.map(std::mem::take).sum())?;
            let joined = tagged.join(&chances, 0, &followers[0])?;
            chances = tagged.nothing();
            tagged.serve(&joined, 0, |_, set, content, chance, phases| {
                add(&mut chances[set], content * width, chance, phases);
            });
        }
        gaps.push(0.0);
        Ok(Pmf { first: 0, p: gaps })
    }
}

impl<'a> TaggedPacket<'a> {
    fn new(steady: &'a SteadyState) -> Result<Self, Refusal> {
        let (chain, servers) = (&steady.chain, &steady.chain.servers);
        let (width, sets) = (chain.arrivals.phases() + 1, servers.survivors.len());
        let (levels, terms) = (steady.occupancy.levels, chain.arrivals.terms());
        let configurations = servers.survivors.iter().flat_map(|set| (set.busy..).zip(&set.joined));
        let turns: usize = configurations
            .flat_map(|(busy, configurations)| {
                configurations
                    .iter()
                    .map(move |&(configuration, _)| servers.after_slot[busy][configuration].len())
            })
            .sum();
        let entries =
            (3 * sets * (levels + terms) * width).max(2 * terms * width * width).max(turns);
        limits::check_cost(0.0, entries as f64, || {
            format!("{levels} levels with {sets} states of the servers")
        })?;
        let turns = servers.survivors.iter().map(|set| {
            (0..set.joined.len()).map(|started| servers.after_starting(set, started)).collect()
        });
        Ok(Self {
            chain,
            width,
            turns: turns.collect(),
            monitor: &steady.monitor,
            floor: 1e-3 * steady.negligible,
            work: 0.0,
        })
    }

    fn nothing(&self) -> Chances {
        vec![Vec::new(); self.turns.len()]
    }

    /// The steady state after a slot's service and before its arrivals, of the slots that
    /// `counts(departures, chance)` accepts.
    fn served(&self, steady: &SteadyState, mut counts: impl FnMut(usize, f64) -> bool) -> Chances {
        let (servers, mut served) = (&self.chain.servers, self.nothing());
        for (level, chances) in steady.levels() {
            let busy = level.min(servers.count);
            for (phases, outcomes) in chances.chunks(self.width - 1).zip(&servers.after_slot[busy])
            {
                for &(set, chance) in outcomes {
                    let left = busy - servers.survivors[set].busy;
                    if counts(left, chance * phases.iter().sum::<f64>()) {
                        let (sum, first) = (&mut served[set], (level - left) * self.width);
                        sum.resize(sum.len().max(first + self.width), 0.0);
                        add(sum, first, chance, phases);
                    }
                }
            }
        }
        served
    }

    /// The free places when the system holds `content` packets, of which those of `set` are in service.
    fn room(&self, set: usize, content: usize) -> Option<usize> {
        let queued = content.checked_sub(self.chain.servers.survivors[set].busy)?;
        self.chain.capacity.map_or(Some(usize::MAX), |places| places.checked_sub(queued))
    }

    /// Adds the packets of the class that arrive into `place`, with their followers in that slot.
    fn arrive(
        &mut self,
        steady: &Chances,
        place: usize,
        followers: &[Followers],
        sum: &mut Chances,
    ) {
        for (set, (chances, sum)) in steady.iter().zip(sum).enumerate() {
            for (within, followers) in followers.iter().enumerate().take(place + 1).skip(1) {
                let phases = chances.chunks(self.width).nth(place - within);
                if let Some((phases, room)) = phases.zip(self.room(set, place)) {
                    self.work +=
                        followers.add_left_product(phases, room, self.floor, sum, 0) as f64;
                }
            }
        }
    }

    /// Lets a slot's packets join, when the followed packet is in `place`.
    fn join(
        &mut self,
        chances: &Chances,
        place: usize,
        followers: &Followers,
    ) -> Result<Chances, Refusal> {
        limits::proceed(self.monitor)?;
        let mut joined = self.nothing();
        for (set, (chances, sum)) in chances.iter().zip(&mut joined).enumerate() {
            for (behind, phases) in chances.chunks(self.width).enumerate() {
                if let Some(room) = self.room(set, place + behind) {
                    self.work +=
                        followers.add_left_product(phases, room, self.floor, sum, behind) as f64;
                }
            }
            // With the service that follows.
            let outcomes = self.turns[set].last().map_or(0, Vec::len);
            self.work +=
                ((chances.len() / self.width + 1) * (100 + outcomes * (30 + self.width))) as f64;
        }
        limits::check_cost(limits::LOOP_COST * self.work, 0.0, || {
            "the times between departures".into()
        })?;
        Ok(joined)
    }

    /// Serves for a slot, and calls `each(departures, set, content, chance, phases)` for each outcome.
    fn serve(
        &self,
        chances: &Chances,
        place: usize,
        mut each: impl FnMut(usize, usize, usize, f64, &[f64]),
    ) {
        let servers = &self.chain.servers;
        for ((set, turns), chances) in servers.survivors.iter().zip(&self.turns).zip(chances) {
            for (content, phases) in (place..).zip(chances.chunks(self.width)) {
                if phases.iter().sum::<f64>() > self.floor {
                    let busy = content.min(servers.count);
                    for &(next, chance) in &turns[busy - set.busy] {
                        let left = busy - servers.survivors[next].busy;
                        each(left, next, content - left, chance, phases);
                    }
                }
            }
        }
    }
}

fn record(gaps: &mut Vec<f64>, ended: f64) -> Result<(), Refusal> {
    const LONGEST: usize = limits::ENTRIES / 10;
    gaps.push(ended);
    if gaps.len() > LONGEST {
        return Err(Refusal::too_large(format!(
            "departures can be more than {LONGEST} slots apart"
        )));
    }
    Ok(())
}

fn add(sum: &mut Vec<f64>, first: usize, factor: f64, terms: &[f64]) {
    sum.resize(sum.len().max(first + terms.len()), 0.0);
    add_scaled(&mut sum[first..], factor, terms);
}

fn total(chances: &Chances) -> f64 {
    chances.iter().flatten().sum()
}
