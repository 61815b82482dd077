//! Arrival envelopes: the most packets that can come in t slots, and the backlog that these allow.
//!
//! The sources are independent, so their worst cases can coincide, and the envelopes add.

use crate::model::max_plus::{self, Edge};
use crate::model::{Emission, MarkovSource, Model, Move, Process, Source, Support};

/// Steps of the dynamic programme after which a backlog counts as unbounded.
const BUDGET: usize = 2_000_000;

impl Move {
    /// The packets of the `chosen` classes that it brings.
    fn packets(&self, chosen: &[bool]) -> Support {
        match &self.emission {
            Emission::Batch(batch) if chosen[0] => Support::of(batch),
            Emission::Batch(_) => Support::constant(0),
            Emission::Packets(classes) => {
                Support::constant(classes.iter().filter(|class| chosen[**class]).count() as u64)
            }
        }
    }
}

impl MarkovSource {
    fn packets(&self, chosen: &[bool]) -> Support {
        self.moves.iter().map(|step| step.packets(chosen)).reduce(Support::or).unwrap_or_default()
    }

    /// The largest mean of the moves' `weights` around a cycle; for a large chain, a lower bound.
    fn peak_rate(&self, weights: &[u64]) -> f64 {
        let edge = |(step, weight): (&Move, &u64)| Edge {
            from: step.from,
            to: step.to,
            weight: *weight as f64,
        };
        let edges: Vec<Edge> = self.moves.iter().zip(weights).map(edge).collect();
        if self.states() * edges.len() <= BUDGET {
            return max_plus::scaling(self.states(), &edges).0;
        }
        edges.iter().filter(|edge| edge.from == edge.to).map(|edge| edge.weight).fold(0.0, f64::max)
    }
}

/// The most packets of one copy in 1, 2, ... slots.
struct Envelope<'a> {
    /// A lower bound on their long-run rate.
    rate: f64,
    /// Steps for each slot.
    cost: usize,
    most: Box<dyn Iterator<Item = u64> + 'a>,
}

impl Source {
    /// The packets of the `chosen` classes in one slot, over all copies.
    pub(crate) fn packets(&self, chosen: &[bool]) -> Support {
        let copy = match &self.process {
            _ if !chosen.contains(&true) => Support::constant(0),
            Process::Markov(chain) => chain.packets(chosen),
            Process::OnOff(onoff) => Support { min: 0, max: onoff.batch.max() },
            Process::Train(train) => train.starts.packets(chosen).times(Support::of(&train.length)),
            Process::Trace(_) => Support::default(),
        };
        copy.times(Support::constant(self.count))
    }

    fn envelope(&self, chosen: &[bool]) -> Option<Envelope<'_>> {
        let peak = self.packets(chosen).max? / self.count;
        Some(match &self.process {
            Process::Markov(chain) if peak > 0 => {
                let weights: Vec<u64> = chain
                    .moves
                    .iter()
                    .map(|step| step.packets(chosen).max)
                    .collect::<Option<_>>()?;
                let rate = chain.peak_rate(&weights);
                // For each state, the heaviest path of t moves that ends there.
                let mut heaviest = vec![0u64; chain.states()];
                let most = std::iter::repeat_with(move || {
                    let mut next = vec![0; heaviest.len()];
                    for (step, weight) in chain.moves.iter().zip(&weights) {
                        next[step.to] =
                            heaviest[step.from].saturating_add(*weight).max(next[step.to]);
                    }
                    heaviest = next;
                    heaviest.iter().copied().max().unwrap_or(0)
                });
                Envelope { rate, cost: 8 + chain.moves.len(), most: Box::new(most) }
            }
            Process::OnOff(onoff) if let Some(on) = onoff.on.max() => {
                let cycle = on + onoff.off.min();
                let most =
                    (1..).map(move |t| (t / cycle * on + on.min(t % cycle)).saturating_mul(peak));
                Envelope {
                    rate: peak as f64 * on as f64 / cycle as f64,
                    cost: 2,
                    most: Box::new(most),
                }
            }
            _ => {
                let most = (1u64..).map(move |t| t.saturating_mul(peak));
                Envelope { rate: peak as f64, cost: 1, most: Box::new(most) }
            }
        })
    }
}

/// Upper bounds for some classes at servers that never idle while one of their packets waits.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Backlog {
    /// Waiting at step 1.
    pub queue: u64,
    /// Waiting once a slot's arrivals have joined.
    pub joined: u64,
    /// Waiting or in service at step 1.
    pub system: u64,
    /// The waiting time under FCFS.
    pub wait: u64,
    /// The waiting time in any order: the longest busy period.
    pub busy_period: u64,
}

impl Model {
    /// The packets of the `chosen` classes in one slot.
    pub(super) fn packets(&self, chosen: &[bool]) -> Support {
        let each = self.sources().map(|(source, classes)| source.packets(&chosen[classes]));
        each.fold(Support::constant(0), Support::plus)
    }

    /// The backlog of the `chosen` classes when each of `servers` starts a packet at least every `service`
    /// slots; `None` if no bound is found. With `is_shared`, other packets may hold the servers at first.
    ///
    /// With A(t) the envelope, the queue is at most the largest A(t) - servers ceil(t / service). A is
    /// subadditive, so the search ends at the first multiple of `service` at which that is not positive.
    pub(super) fn backlog(
        &self,
        chosen: &[bool],
        servers: u64,
        service: u64,
        is_shared: bool,
    ) -> Option<Backlog> {
        let envelopes = self
            .sources()
            .map(|(source, classes)| Some((source.envelope(&chosen[classes])?, source.count)));
        let mut envelopes: Vec<(Envelope, u64)> = envelopes.collect::<Option<_>>()?;
        let rate: f64 =
            envelopes.iter().map(|(envelope, count)| envelope.rate * *count as f64).sum();
        if servers == 0 || rate * service as f64 > servers as f64 * (1.0 + 1e-9) {
            return None;
        }
        // At full load the search ends within the sources' common period or never, so it gets less time.
        let is_full = rate * service as f64 > servers as f64 * (1.0 - 1e-9);
        let budget = if is_full { BUDGET / 100 } else { BUDGET };
        let horizon = budget / envelopes.iter().map(|(envelope, _)| envelope.cost).sum::<usize>();
        let delay = if is_shared { service - 1 } else { 0 };
        let started = |slots: u64| servers * slots.saturating_sub(delay).div_ceil(service);
        let mut most = Backlog::default();
        for t in 1..=horizon as u64 {
            let packets = envelopes.iter_mut().try_fold(0u64, |sum, (envelope, count)| {
                sum.checked_add(envelope.most.next()?.checked_mul(*count)?)
            })?;
            most.queue = most.queue.max(packets.saturating_sub(started(t)));
            most.joined = most.joined.max(packets.saturating_sub(started(t - 1)));
            most.system =
                most.system.max(packets.saturating_sub(started(t) - servers.min(started(t))));
            if packets > 0 {
                let last_start = ((packets - 1) / servers).checked_mul(service)? + delay;
                most.wait = most.wait.max(last_start.saturating_sub(t - 1));
            }
            if t % service == 0 && packets <= started(t) {
                // Where others' packets can hold the servers, this is not the length of a busy period.
                let busy_period = if is_shared && service > 1 { u64::MAX } else { t - service };
                return Some(Backlog { busy_period, ..most });
            }
        }
        None
    }
}
