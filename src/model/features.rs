//! The one description of a model's structure, against which every method declares what it supports.

use std::fmt;

use super::{Discipline, Model, Order, Preemption, Process};

/// A way in which a model departs from the plainest: one class of independent batches at one server,
/// with one-slot service and an unlimited FCFS queue.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Feature {
    // The order is that in which a refusal looks for its reason: the most telling first.
    Channel,
    /// Packets of at least two priorities arrive.
    Priorities,
    /// Preemptive resume, where it can interrupt a service.
    Preemption,
    VaryingServers,
    Patience,
    /// Partial buffer sharing.
    ClassCapacity,
    /// A limit on the system content. With one-slot service that is a `Capacity`.
    SystemCapacity,
    Lcfs,
    /// Among the sources, or as the servers that work.
    Trace,
    /// A batch, an on period, a train, a service time or a stop of the servers has a zeta tail.
    HeavyTail,
    /// The load is 1 or more.
    Overload,
    /// The buffer's `capacity`.
    Capacity,
    ServiceByClass,
    /// Some class's service time is not constant.
    RandomService,
    /// Some service lasts more than a slot.
    LongService,
    SeveralServers,
    /// A source, or the process of the working servers, is periodic.
    Periodic,
    /// A source with several classes.
    MarkedSource,
    TrainSource,
    OnOffSource,
    /// A Markov source with more than one state.
    MarkovSource,
    /// FOC among several classes.
    FixedOrder,
    SeveralClasses,
}

impl Feature {
    const ALL: &[Self] = &[
        Self::Channel,
        Self::Priorities,
        Self::Preemption,
        Self::VaryingServers,
        Self::Patience,
        Self::ClassCapacity,
        Self::SystemCapacity,
        Self::Lcfs,
        Self::Trace,
        Self::HeavyTail,
        Self::Overload,
        Self::Capacity,
        Self::ServiceByClass,
        Self::RandomService,
        Self::LongService,
        Self::SeveralServers,
        Self::Periodic,
        Self::MarkedSource,
        Self::TrainSource,
        Self::OnOffSource,
        Self::MarkovSource,
        Self::FixedOrder,
        Self::SeveralClasses,
    ];

    /// To follow "does not cover".
    pub fn words(self) -> &'static str {
        match self {
            Self::Channel => "a random-access channel",
            Self::Priorities => "priorities",
            Self::Preemption => "preemption",
            Self::VaryingServers => "servers that come and go",
            Self::Patience => "packets that give up",
            Self::ClassCapacity => "a capacity by class",
            Self::SystemCapacity => "a `system_capacity`",
            Self::Lcfs => "LCFS",
            Self::Trace => "a trace",
            Self::HeavyTail => "a heavy tail",
            Self::Overload => "a load of 1 or more",
            Self::Capacity => "a finite queue",
            Self::ServiceByClass => "service times by class",
            Self::RandomService => "random service times",
            Self::LongService => "service of several slots",
            Self::SeveralServers => "several servers",
            Self::Periodic => "periodic sources",
            Self::MarkedSource => "marked sources",
            Self::TrainSource => "trains",
            Self::OnOffSource => "on/off sources",
            Self::MarkovSource => "Markov sources",
            Self::FixedOrder => "a fixed order of classes within a slot",
            Self::SeveralClasses => "several classes",
        }
    }

    fn is_in(self, model: &Model) -> bool {
        let buffer = model.buffer();
        let classes = || model.classes().iter();
        let processes = || model.sources().map(|(source, _)| &source.process);
        match self {
            Self::Channel => model.channel().is_some(),
            Self::Priorities => model.priorities().len() > 1,
            Self::Preemption => buffer.preemption != Preemption::None,
            Self::VaryingServers => buffer.available.is_some(),
            Self::Patience => classes().any(|class| class.patience.is_some()),
            Self::ClassCapacity => classes().any(|class| class.capacity.is_some()),
            Self::SystemCapacity => buffer.system_capacity.is_some(),
            Self::Lcfs => buffer.discipline == Discipline::Lcfs,
            Self::Trace => {
                model.processes().any(|source| matches!(source.process, Process::Trace(_)))
            }
            Self::HeavyTail => model.tail_exponent().is_finite(),
            Self::Overload => model.load() >= 1.0,
            Self::Capacity => buffer.capacity.is_some(),
            Self::ServiceByClass => model.common_service().is_none(),
            Self::RandomService => classes().any(|class| class.service.as_constant().is_none()),
            Self::LongService => model.constant_service() != Some(1),
            Self::SeveralServers => buffer.servers > 1,
            Self::Periodic => model.processes().any(|source| source.period() > 1),
            Self::MarkedSource => model.sources().any(|(_, classes)| classes.len() > 1),
            Self::TrainSource => processes().any(|process| matches!(process, Process::Train(_))),
            Self::OnOffSource => processes().any(|process| matches!(process, Process::OnOff(_))),
            Self::MarkovSource => processes()
                .any(|process| matches!(process, Process::Markov(chain) if chain.states() > 1)),
            Self::FixedOrder => buffer.order == Order::Foc && classes().len() > 1,
            Self::SeveralClasses => classes().len() > 1,
        }
    }
}

/// A set of features: those of a model, or those that a method supports.
///
/// There is no set of all features, so a new one is refused by each method until that method lists it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Features(u32);

impl Features {
    /// Any number of classes from Markov, on/off, train and marked sources, in either order within a slot.
    pub const TRAFFIC: Self = Self::of(&[
        Feature::SeveralClasses,
        Feature::FixedOrder,
        Feature::MarkovSource,
        Feature::OnOffSource,
        Feature::TrainSource,
        Feature::MarkedSource,
    ]);

    pub const fn of(features: &[Feature]) -> Self {
        Self(0).with(features)
    }

    pub const fn with(self, features: &[Feature]) -> Self {
        match features {
            [] => self,
            [first, rest @ ..] => Self(self.0 | 1 << *first as u32).with(rest),
        }
    }

    pub const fn without(self, features: &[Feature]) -> Self {
        Self(self.0 & !Self::of(features).0)
    }

    pub const fn contains(self, feature: Feature) -> bool {
        self.0 & 1 << feature as u32 != 0
    }

    pub const fn contains_any(self, features: &[Feature]) -> bool {
        self.0 & Self::of(features).0 != 0
    }

    /// Whether a method that supports these features covers `model`.
    pub fn covers(self, model: &Model) -> bool {
        self.check(model).is_ok()
    }

    /// The first feature of `model` that a method which supports these does not cover.
    pub fn check(self, model: &Model) -> Result<(), Unsupported> {
        let missing = Self(model.features().0 & !self.0);
        let first = Feature::ALL.iter().find(|feature| missing.contains(**feature));
        first.map_or(Ok(()), |feature| Err(Unsupported(*feature)))
    }

    pub(super) fn in_model(model: &Model) -> Self {
        Feature::ALL.iter().copied().filter(|feature| feature.is_in(model)).collect()
    }
}

impl FromIterator<Feature> for Features {
    fn from_iter<I: IntoIterator<Item = Feature>>(features: I) -> Self {
        features.into_iter().fold(Self(0), |set, feature| set.with(&[feature]))
    }
}

/// A feature that a method does not support. It reads "does not cover priorities", after the method's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Unsupported(pub Feature);

impl fmt::Display for Unsupported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "does not cover {}", self.0.words())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Buffer, Distribution, Source};

    #[test]
    fn every_feature_is_listed_in_its_place() {
        let places: Vec<usize> = Feature::ALL.iter().map(|feature| *feature as usize).collect();
        assert_eq!(places, (0..=Feature::SeveralClasses as usize).collect::<Vec<_>>());
    }

    #[test]
    fn a_method_refuses_what_it_does_not_list() {
        let source = Source::iid(Distribution::poisson(0.3).unwrap());
        let plain = Model::new(Buffer::default(), vec![source.clone()]).unwrap();
        assert_eq!(plain.features(), Features::default());
        let sources = vec![source.clone().priority(1), source];
        let ranked = Model::new(Buffer::default(), sources).unwrap();
        assert_eq!(Features::TRAFFIC.check(&ranked), Err(Unsupported(Feature::Priorities)));
        assert!(Features::TRAFFIC.with(&[Feature::Priorities]).covers(&ranked));
    }
}
