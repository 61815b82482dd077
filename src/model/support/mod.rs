//! The values that a model's structure allows each metric. They tell an event that cannot happen from
//! one that is merely rare. Every bound is proved; not every one is attained.

mod envelope;
#[cfg(test)]
mod tests;

use envelope::Backlog;

use super::{Discipline, Distribution, Emission, Feature, Metric, Model, Order, Process};

/// A range of whole numbers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Support {
    pub min: u64,
    /// `None` where no bound is known.
    pub max: Option<u64>,
}

impl Support {
    pub(super) fn of(distribution: &Distribution) -> Self {
        Self { min: distribution.min(), max: distribution.max() }
    }

    pub(super) fn constant(value: u64) -> Self {
        Self { min: value, max: Some(value) }
    }

    pub(super) fn or(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.zip(other.max).map(|(a, b)| a.max(b)) }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self { min: self.min.saturating_add(other.min), max: sum(self.max, other.max) }
    }

    pub(super) fn times(self, other: Self) -> Self {
        Self { min: self.min.saturating_mul(other.min), max: product(self.max, other.max) }
    }

    /// Whether the metric is always 0.
    pub fn is_zero(self) -> bool {
        self.max == Some(0)
    }
}

/// An upper bound, if one is known.
type Most = Option<u64>;

fn sum(a: Most, b: Most) -> Most {
    a?.checked_add(b?)
}

fn product(a: Most, b: Most) -> Most {
    if a == Some(0) || b == Some(0) { Some(0) } else { a?.checked_mul(b?) }
}

fn least<const N: usize>(bounds: [Most; N]) -> Most {
    bounds.into_iter().flatten().min()
}

/// What [`Model::support`] needs, worked out once.
#[derive(Debug, Clone)]
pub(super) struct Bounds {
    all: Contents,
    classes: Vec<ClassBounds>,
}

/// Of all classes together.
#[derive(Debug, Clone, Copy)]
struct Contents {
    queue: Most,
    /// The queue once a slot's arrivals have joined.
    joined: Most,
    system: Most,
}

#[derive(Debug, Clone, Copy)]
struct ClassBounds {
    arrivals: Support,
    service: Support,
    wait: Most,
    delay: Most,
    queue: Most,
    system: Most,
    can_lose: bool,
    can_abandon: bool,
}

/// The servers, as the bounds see them.
struct Service<'a> {
    model: &'a Model,
    /// The longest service time.
    longest: Most,
    /// Servers that start a packet every `longest` slots while the queue is not empty.
    sure: u64,
}

impl Model {
    /// The values that `metric` can take, for one class or for all packets. For a ratio, a `max` of 0 says
    /// that it is 0.
    pub(crate) fn support(&self, metric: Metric, class: Option<usize>) -> Support {
        let Bounds { all, classes } = self.bounds.get_or_init(|| Service::of(self).bounds());
        let own = class.map_or(&classes[..], |class| &classes[class..=class]);
        let largest = |of: fn(&ClassBounds) -> Most| {
            own.iter().try_fold(0, |most, class| Some(of(class)?.max(most)))
        };
        let total = |of: fn(&ClassBounds) -> Most| own.iter().map(of).fold(Some(0), sum);
        let arrivals = match class {
            Some(class) => classes[class].arrivals,
            None => self.packets(&vec![true; classes.len()]),
        };
        let service = own.iter().map(|class| class.service).reduce(Support::or).unwrap_or_default();
        let lost = total(|class| if class.can_lose { class.arrivals.max } else { Some(0) });
        let lost = least([lost, arrivals.max]);
        let system = least([all.system, total(|class| class.system)]);
        let queue = least([all.queue, total(|class| class.queue)]);
        let up_to = |max| Support { min: 0, max };
        match metric {
            Metric::Arrivals => arrivals,
            Metric::SystemContent => up_to(system),
            Metric::QueueContent => up_to(queue),
            Metric::ContentAtArrival => self.support(Metric::SystemContent, None),
            Metric::QueueAtArrival => self.support(Metric::QueueContent, None),
            Metric::UnfinishedWork => up_to(product(system, service.max)),
            Metric::WaitingTime => up_to(largest(|class| class.wait)),
            Metric::Delay => Support { min: service.min, max: largest(|class| class.delay) },
            Metric::Loss | Metric::LossRatio => up_to(lost),
            Metric::LossInLossSlot => Support { min: 1, max: lost.map(|lost| lost.max(1)) },
            Metric::AbandonmentRatio => up_to(largest(|class| Some(class.can_abandon.into()))),
            Metric::LossPeriod | Metric::LossFreePeriod => Support { min: 1, max: None },
            Metric::Interdeparture if self.buffer().servers > 1 => up_to(None),
            Metric::Interdeparture if self.features().contains(Feature::Preemption) => {
                Support { min: 1, max: None }
            }
            Metric::Interdeparture => Support { min: service.min, max: None },
            Metric::CollisionShare => up_to(system.map(|system| (system > 1).into())),
            Metric::IdleShare | Metric::SuccessShare => up_to(Some(1)),
            Metric::MaxThroughput | Metric::DominantPole | Metric::PoleCoefficient => up_to(None),
        }
    }

    /// Whether the servers can take all that can ever come, so that no packet waits.
    pub(crate) fn never_waits(&self) -> bool {
        self.support(Metric::QueueContent, None).is_zero()
    }
}

impl<'a> Service<'a> {
    fn of(model: &'a Model) -> Self {
        let services = model.classes().iter().map(|class| Support::of(&class.service));
        let longest = services.reduce(Support::or).and_then(|service| service.max);
        let is_paced = match model.features() {
            features if features.contains(Feature::Channel) => false,
            // A packet can stay on a stopped server, and preemption can spread the service over many.
            features if features.contains_any(&[Feature::VaryingServers, Feature::Preemption]) => {
                longest == Some(1)
            }
            _ => true,
        };
        Self { model, longest, sure: if is_paced { model.working.min } else { 0 } }
    }

    fn chosen(&self, is_chosen: impl Fn(usize) -> bool) -> Vec<bool> {
        (0..self.model.classes().len()).map(is_chosen).collect()
    }

    /// The queue length below which a class is accepted.
    fn limit(&self, class: usize) -> Most {
        self.model.classes()[class].capacity.or(self.model.buffer().capacity)
    }

    /// The backlog of classes that no other can hold up, if none of their packets ever waits. That holds
    /// under any rule, since it takes no more servers than always work.
    fn without_waits(&self, chosen: &[bool]) -> Option<Backlog> {
        let classes = self.model.classes().iter().zip(chosen).filter(|(_, is)| **is);
        let longest =
            classes.map(|(class, _)| class.service.max()).try_fold(1, |a, b| Some(b?.max(a)))?;
        let backlog = self.model.backlog(chosen, self.model.working.min, longest, false);
        backlog.filter(|backlog| backlog.queue == 0)
    }

    fn backlog(&self, chosen: &[bool], is_shared: bool) -> Option<Backlog> {
        let paced = self.model.backlog(chosen, self.sure, self.longest?, is_shared);
        paced.or_else(|| self.without_waits(chosen).filter(|_| !chosen.contains(&false)))
    }

    /// The queue at step 1 and after the arrivals, by the classes that can join above each limit below
    /// `ceiling`. Those classes count as never lost.
    fn queues(&self, ceiling: Most) -> (Most, Most) {
        let mut floors: Vec<u64> =
            (0..self.model.classes().len()).filter_map(|class| self.limit(class)).collect();
        floors.push(0);
        floors.retain(|floor| ceiling.is_none_or(|ceiling| *floor < ceiling));
        floors.sort_unstable();
        floors.dedup();
        floors.into_iter().fold((None, None), |(queue, joined), floor| {
            let above = self.chosen(|class| self.limit(class).is_none_or(|limit| limit > floor));
            let backlog = match above.contains(&true) {
                true => self.backlog(&above, floor > 0),
                false => Some(Backlog::default()),
            };
            let Some(backlog) = backlog else { return (queue, joined) };
            let own = sum(Some(floor), Some(backlog.joined));
            let left = if floor == 0 { Some(backlog.queue) } else { self.after_starts(own) };
            (least([queue, left]), least([joined, own]))
        })
    }

    /// What is left at step 1 of a queue of `joined` packets.
    fn after_starts(&self, joined: Most) -> Most {
        let features = self.model.features();
        match self.longest {
            Some(1) => joined.map(|joined| joined.saturating_sub(self.sure)),
            // Preempted packets return to the queue when their servers stop.
            _ if features.contains(Feature::Preemption)
                && features.contains(Feature::VaryingServers) =>
            {
                sum(joined, Some(self.model.buffer().servers))
            }
            _ => joined,
        }
    }

    /// The contents if the buffer had no `system_capacity`.
    fn contents(&self) -> Contents {
        let (servers, working) = (self.model.buffer().servers, self.model.working.min);
        let (mut queue, joined) = self.queues(None);
        let mut system = self.backlog(&self.chosen(|_| true), false).map(|backlog| backlog.system);
        // So few places admit no more than the servers can take.
        if let Some(inside) = product(joined, self.longest).filter(|inside| *inside <= working) {
            (queue, system) = (Some(0), least([system, Some(inside)]));
        }
        let staying = if self.longest == Some(1) { 0 } else { servers };
        let system = least([system, sum(joined, Some(staying)), sum(queue, Some(servers))]);
        Contents { queue, joined, system }
    }

    fn bounds(&self) -> Bounds {
        let (buffer, free) = (self.model.buffer(), self.contents());
        let room = buffer.system_capacity;
        let all = Contents {
            queue: least([
                free.queue,
                room.map(|room| room.saturating_sub(self.model.working.min)),
            ]),
            joined: least([free.joined, room]),
            system: least([free.system, room]),
        };
        let fills_system = room.is_some_and(|room| free.system.is_none_or(|most| most > room));
        let classes = (0..self.model.classes().len())
            .map(|class| self.class(class, all, fills_system || self.can_fill_queue(class, all)));
        Bounds { all, classes: classes.collect() }
    }

    /// Whether a packet of `class` can find the queue at its limit.
    fn can_fill_queue(&self, class: usize, all: Contents) -> bool {
        let Some(limit) = self.limit(class) else { return false };
        let fits = |most: Most| most.is_some_and(|most| most <= limit);
        !fits(self.queues(Some(limit)).1) && !fits(sum(all.queue, self.last_place(class)))
    }

    /// The last place among the arrivals of a slot that a packet of `class` can have.
    fn last_place(&self, class: usize) -> Most {
        let model = self.model;
        let (source, own) = model.sources().find(|(_, classes)| classes.contains(&class))?;
        match (model.buffer().order, &source.process) {
            (Order::Ao, _) => model.packets(&self.chosen(|_| true)).max,
            (Order::Foc, Process::Markov(chain)) if own.len() > 1 && source.count == 1 => {
                let places = chain.moves.iter().filter_map(|step| match &step.emission {
                    Emission::Packets(listed) => {
                        listed.iter().rposition(|other| own.start + other == class)
                    }
                    Emission::Batch(_) => None,
                });
                let before = model.packets(&self.chosen(|other| other < own.start)).max;
                sum(before, Some(places.max().map_or(0, |place| place as u64 + 1)))
            }
            (Order::Foc, _) => model.packets(&self.chosen(|other| other < own.end)).max,
        }
    }

    /// The most packets of the `chosen` classes that join in one slot, from one of `class` on.
    fn place_from_end(&self, class: usize, chosen: &[bool]) -> Most {
        let model = self.model;
        let (source, own) = model.sources().find(|(_, classes)| classes.contains(&class))?;
        let from =
            |first: usize| model.packets(&self.chosen(|other| chosen[other] && other >= first)).max;
        match (model.buffer().order, &source.process) {
            (Order::Ao, _) => from(0),
            (Order::Foc, Process::Markov(chain)) if own.len() > 1 && source.count == 1 => {
                let places = chain.moves.iter().map(|step| match &step.emission {
                    Emission::Packets(listed) => (listed.iter().map(|other| own.start + other))
                        .skip_while(|other| *other != class)
                        .filter(|other| chosen[*other])
                        .count() as u64,
                    Emission::Batch(_) => 0,
                });
                sum(places.max(), from(own.end))
            }
            (Order::Foc, _) => from(own.start),
        }
    }

    /// The wait of `class` if it never gave up, and whether its service can be interrupted.
    fn wait(&self, class: usize, all: Contents) -> (Most, bool) {
        let (model, features) = (self.model, self.model.features());
        let priority = model.classes()[class].priority;
        let ahead = self.chosen(|other| model.classes()[other].priority <= priority);
        let is_isolated = self.longest == Some(1) || features.contains(Feature::Preemption);
        let stops = features.contains(Feature::VaryingServers);
        if all.queue == Some(0) || (is_isolated && self.without_waits(&ahead).is_some()) {
            return (Some(0), stops);
        }
        // Under LCFS only the later packets of its own slot come before a new one of the first priority.
        let is_top = model.priorities().first().is_none_or(|first| *first >= priority);
        let is_lcfs = model.buffer().discipline == Discipline::Lcfs;
        if is_lcfs
            && is_top
            && is_isolated
            && self.place_from_end(class, &ahead).is_some_and(|place| place <= model.working.min)
        {
            return (Some(0), true);
        }
        let is_first = is_top && !is_lcfs;
        let is_interrupted = stops || (features.contains(Feature::Preemption) && !is_first);
        let backlog = self.backlog(&ahead, ahead.contains(&false));
        if !is_first {
            let busy = backlog.map(|backlog| backlog.busy_period).filter(|slots| *slots < u64::MAX);
            return (busy, is_interrupted);
        }
        // Every `longest` slots, each server takes a packet from the head of the queue.
        let place = least([all.joined, self.limit(class)]).filter(|_| self.sure > 0);
        let rounds = place.map(|place| place.div_ceil(self.sure).max(1));
        let behind_all = product(rounds, self.longest).map(|slots| slots - 1);
        (least([backlog.map(|backlog| backlog.wait), behind_all]), is_interrupted)
    }

    fn class(&self, index: usize, all: Contents, can_lose: bool) -> ClassBounds {
        let class = &self.model.classes()[index];
        let arrivals = self.model.packets(&self.chosen(|other| other == index));
        let service = Support::of(&class.service);
        let (patient_wait, is_interrupted) = self.wait(index, all);
        let is_interrupted = is_interrupted && service.max != Some(1);
        let patience = class.patience.as_ref().map(Support::of);
        let wait = least([patient_wait, patience.and_then(|patience| patience.max)]);
        let delay = sum(wait, service.max).filter(|_| !is_interrupted);
        let can_abandon =
            patience.is_some_and(|patience| patient_wait.is_none_or(|wait| wait > patience.min));
        let is_requeued = is_interrupted && self.model.features().contains(Feature::Preemption);
        ClassBounds {
            arrivals,
            service,
            wait,
            delay,
            queue: product(arrivals.max, wait.filter(|_| !is_requeued)),
            system: product(arrivals.max, delay),
            can_lose: can_lose && !arrivals.is_zero(),
            can_abandon,
        }
    }
}
