//! A small buffer as a Markov chain that lists every packet, solved by iteration. It shares nothing
//! with the solver but the definition of the model.

use std::collections::{BTreeMap, HashMap};

use slotq::results::Metric;

/// A move of one copy of a source, with the classes of the packets that it brings.
#[derive(Clone)]
pub struct Move {
    pub from: usize,
    pub to: usize,
    pub chance: f64,
    pub packets: Vec<usize>,
}

pub struct Small {
    pub servers: usize,
    pub capacity: usize,
    /// The chances of 1, 2, ... slots.
    pub service: Vec<f64>,
    pub is_shuffled: bool,
    pub is_lcfs: bool,
    /// The moves of each copy, whose two states are equally likely.
    pub copies: Vec<Vec<Move>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Packet {
    class: usize,
    is_followed: bool,
}

/// At the end of a slot.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct State {
    sources: Vec<usize>,
    queue: Vec<Packet>,
    /// With the slots that each still needs.
    serving: Vec<(usize, Packet)>,
}

/// One way in which a slot can go.
struct Slot {
    chance: f64,
    next: usize,
    offered: Vec<usize>,
    accepted: usize,
    started: Vec<Packet>,
    left: Vec<Packet>,
}

pub struct Chain {
    states: Vec<State>,
    index: HashMap<State, usize>,
    slots: Vec<Vec<Slot>>,
    steady: Vec<f64>,
}

/// Every way to extend each list by one of its `choices`.
fn extended<T: Clone>(
    lists: Vec<(f64, Vec<T>)>,
    choices: impl Fn(&[T]) -> Vec<(f64, T)>,
) -> Vec<(f64, Vec<T>)> {
    let extend = |(p, list): (f64, Vec<T>)| {
        choices(&list).into_iter().map(move |(q, item)| (p * q, [&list[..], &[item]].concat()))
    };
    lists.into_iter().flat_map(extend).filter(|(p, _)| *p > 0.0).collect()
}

fn shuffles(classes: &[usize]) -> Vec<(f64, Vec<usize>)> {
    let count = |list: &[usize], class| list.iter().filter(|&&other| other == class).count() as f64;
    classes.iter().fold(vec![(1.0, Vec::new())], |lists, _| {
        extended(lists, |list| {
            let left = (classes.len() - list.len()) as f64;
            let each = 0..=*classes.iter().max().unwrap();
            each.map(|class| ((count(classes, class) - count(list, class)) / left, class)).collect()
        })
    })
}

impl Chain {
    /// `None` where the iteration is too slow, as when overloaded servers hardly ever change their stagger.
    pub fn new(model: &Small) -> Option<Self> {
        let mut chain = Self {
            states: Vec::new(),
            index: HashMap::new(),
            slots: Vec::new(),
            steady: Vec::new(),
        };
        let starts = model.copies.iter().fold(vec![(1.0, Vec::new())], |lists, _| {
            extended(lists, |_| vec![(0.5, 0), (0.5, 1)])
        });
        for (chance, sources) in starts {
            chain.number(State { sources, ..State::default() });
            chain.steady.push(chance);
        }
        chain.explore(model);
        chain.steady.resize(chain.states.len(), 0.0);
        // Staying put now and then removes any period.
        let has_settled = (0..20_000).any(|_| {
            let moved = chain.step(&chain.steady, |_, _| true);
            let change: f64 =
                moved.iter().zip(&chain.steady).map(|(new, old)| (new - old).abs()).sum();
            chain
                .steady
                .iter_mut()
                .zip(moved)
                .for_each(|(old, new)| *old = 0.25 * *old + 0.75 * new);
            change < 1e-12
        });
        for state in chain.states.clone() {
            (0..state.queue.len()).for_each(|place| _ = chain.number(following(&state, place)));
        }
        chain.explore(model);
        has_settled.then_some(chain)
    }

    fn number(&mut self, state: State) -> usize {
        *self.index.entry(state).or_insert_with_key(|state| {
            self.states.push(state.clone());
            self.states.len() - 1
        })
    }

    fn explore(&mut self, model: &Small) {
        while let Some(state) = self.states.get(self.slots.len()).cloned() {
            let slots = self.slots_after(model, state);
            self.slots.push(slots);
        }
    }

    fn slots_after(&mut self, model: &Small, mut state: State) -> Vec<Slot> {
        let (mut crews, mut started) = (vec![(1.0, state.serving.clone())], Vec::new());
        for _ in 0..(model.servers - state.serving.len()).min(state.queue.len()) {
            let packet = state.queue.remove(if model.is_lcfs { state.queue.len() - 1 } else { 0 });
            crews = extended(crews, |_| {
                model.service.iter().zip(1..).map(|(&p, slots)| (p, (slots, packet))).collect()
            });
            started.push(packet);
        }
        let mut moves = vec![(1.0, Vec::new())];
        for (copy, &from) in model.copies.iter().zip(&state.sources) {
            moves = extended(moves, |_| {
                copy.iter()
                    .filter(|step| step.from == from)
                    .map(|step| (step.chance, step))
                    .collect()
            });
        }
        let mut slots = Vec::new();
        let mut merged = BTreeMap::<(Vec<_>, Vec<_>), f64>::new();
        for (p, moves) in moves {
            let mut listed: Vec<_> = moves.iter().flat_map(|step| step.packets.clone()).collect();
            if model.is_shuffled {
                listed.sort();
            }
            *merged.entry((moves.iter().map(|step| step.to).collect(), listed)).or_default() += p;
        }
        for ((sources, listed), p) in merged {
            for (q, offered) in
                if model.is_shuffled { shuffles(&listed) } else { vec![(1.0, listed)] }
            {
                let accepted = offered.len().min(model.capacity - state.queue.len());
                let joining =
                    offered[..accepted].iter().map(|&class| Packet { class, is_followed: false });
                let queue: Vec<_> = state.queue.iter().copied().chain(joining).collect();
                for (r, crew) in &crews {
                    let mut serving: Vec<_> = crew
                        .iter()
                        .filter(|busy| busy.0 > 1)
                        .map(|busy| (busy.0 - 1, busy.1))
                        .collect();
                    serving.sort();
                    slots.push(Slot {
                        chance: p * q * r,
                        next: self.number(State {
                            sources: sources.clone(),
                            queue: queue.clone(),
                            serving,
                        }),
                        offered: offered.clone(),
                        accepted,
                        started: started.clone(),
                        left: crew.iter().filter(|busy| busy.0 == 1).map(|busy| busy.1).collect(),
                    });
                }
            }
        }
        slots
    }

    /// The chances after one slot, along the ways that `keeps(slot, chance)` accepts.
    fn step(&self, chances: &[f64], mut keeps: impl FnMut(&Slot, f64) -> bool) -> Vec<f64> {
        let mut next = vec![0.0; self.states.len()];
        for (p, slots) in chances.iter().zip(&self.slots).filter(|(p, _)| **p > 0.0) {
            for slot in slots.iter().filter(|slot| keeps(slot, p * slot.chance)) {
                next[slot.next] += p * slot.chance;
            }
        }
        next
    }

    /// The weights of the slots, from 1, until `ends` holds.
    fn until(&self, mut chances: Vec<f64>, ends: impl Fn(&Slot) -> bool) -> Vec<f64> {
        let (mut weights, least) = (vec![0.0], 1e-14 * chances.iter().sum::<f64>());
        while chances.iter().sum::<f64>() > least {
            let mut ended = 0.0;
            chances = self.step(&chances, |slot, chance| {
                ended += if ends(slot) { chance } else { 0.0 };
                !ends(slot)
            });
            weights.push(ended);
        }
        weights
    }

    /// The weights of `value`, each slot counting as often as it says.
    fn tally(&self, value: impl Fn(&State, &Slot) -> (usize, usize)) -> Vec<f64> {
        let mut weights = Vec::new();
        for ((p, state), slots) in self.steady.iter().zip(&self.states).zip(&self.slots) {
            for slot in slots {
                let (value, count) = value(state, slot);
                weights.resize(weights.len().max(value + 1), 0.0);
                weights[value] += p * slot.chance * count as f64;
            }
        }
        weights
    }

    /// The weights of a metric's values. Those of `loss_ratio` are 1 for a lost packet and 0 for another.
    pub fn weights(&self, metric: Metric, class: Option<usize>) -> Vec<f64> {
        let is_own = |other: usize| class.is_none_or(|class| class == other);
        let count = |classes: &[usize]| classes.iter().filter(|&&other| is_own(other)).count();
        let own = |packets: &[Packet]| packets.iter().filter(|packet| is_own(packet.class)).count();
        let lost = |slot: &Slot| count(&slot.offered[slot.accepted..]);
        let followed = |packets: &[Packet]| packets.iter().any(|packet| packet.is_followed);
        match metric {
            Metric::Arrivals => self.tally(|_, slot| (count(&slot.offered), 1)),
            Metric::SystemContent => self.tally(|state, _| {
                (
                    own(&state.queue)
                        + state.serving.iter().filter(|busy| is_own(busy.1.class)).count(),
                    1,
                )
            }),
            Metric::QueueContent => {
                self.tally(|state, slot| (own(&state.queue) - own(&slot.started), 1))
            }
            Metric::ContentAtArrival => self.tally(|state, slot| {
                (state.queue.len() + state.serving.len(), count(&slot.offered))
            }),
            Metric::QueueAtArrival => self.tally(|state, slot| {
                (state.queue.len() - slot.started.len(), count(&slot.offered))
            }),
            Metric::Loss => self.tally(|_, slot| (lost(slot), 1)),
            Metric::LossInLossSlot => self.tally(|_, slot| (lost(slot), lost(slot).min(1))),
            Metric::LossRatio => {
                let rate =
                    |packets: &dyn Fn(&Slot) -> usize| self.tally(|_, slot| (0, packets(slot)))[0];
                vec![rate(&|slot| count(&slot.offered[..slot.accepted])), rate(&lost)]
            }
            Metric::LossPeriod | Metric::LossFreePeriod => {
                let is_in = |slot: &Slot| (lost(slot) > 0) == (metric == Metric::LossPeriod);
                let before = self.step(&self.steady, |slot, _| !is_in(slot));
                self.until(self.step(&before, |slot, _| is_in(slot)), |slot| !is_in(slot))
            }
            Metric::WaitingTime => {
                self.until(self.arrivals(is_own), |slot| followed(&slot.started)).split_off(1)
            }
            Metric::Delay => self.until(self.arrivals(is_own), |slot| followed(&slot.left)),
            Metric::Interdeparture => {
                let departs = |slot: &Slot| own(&slot.left) > 0;
                let mut gaps =
                    self.until(self.step(&self.steady, |slot, _| departs(slot)), departs);
                gaps[0] = self.tally(|_, slot| (0, own(&slot.left).saturating_sub(1)))[0];
                gaps
            }
            _ => panic!("{metric} is not enumerated"),
        }
    }

    /// The states in which a packet that has just been accepted is followed.
    fn arrivals(&self, is_own: impl Fn(usize) -> bool) -> Vec<f64> {
        let mut chances = vec![0.0; self.states.len()];
        self.step(&self.steady, |slot, chance| {
            let state = &self.states[slot.next];
            for place in state.queue.len() - slot.accepted..state.queue.len() {
                if is_own(state.queue[place].class) {
                    chances[self.index[&following(state, place)]] += chance;
                }
            }
            false
        });
        chances
    }
}

fn following(state: &State, place: usize) -> State {
    let mut state = state.clone();
    state.queue[place].is_followed = true;
    state
}
