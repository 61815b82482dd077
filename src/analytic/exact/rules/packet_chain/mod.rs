//! Any rules in any combination, as the Markov chain whose state lists every packet.
//!
//! [`listing`] has its states, [`slot`] its moves, [`slot_metrics`] what is measured on slots, and
//! [`tagged`] what is measured on packets. A queue that is long or has no limit is cut where it hardly ever gets.

mod admission;
mod listing;
mod size;
mod slot;
mod slot_metrics;
mod stationary;
mod tagged;
mod work;

use super::super::limits::{self, Refusal};
use super::super::route::{Coverage, Detail, Item, Problem, Route};
use super::super::row_builder::{About, RowBuilder};
use super::servers::Servers;
use super::slot_arrivals::SlotArrivals;
use super::sparse::{self, StateSpace};
use super::{ANY_BUFFER, passage_time};
use crate::model::{Class, Feature, Features, Metric, Model};
use listing::{Listing, State, has_own_label};
use slot::Slot;
use stationary::SteadyState;
use tagged::Stay;

const RULES: &[Feature] = &[
    Feature::Priorities,
    Feature::Preemption,
    Feature::VaryingServers,
    Feature::Patience,
    Feature::ClassCapacity,
    Feature::SystemCapacity,
    Feature::Lcfs,
];
const SUPPORTS: Features = ANY_BUFFER.with(RULES).with(&[Feature::Capacity, Feature::Overload]);

/// The operations that may go into rows that only add to those of another route: a hundredth of a second
/// in a plain FCFS buffer, and a few seconds under other rules.
const PLAIN_EXTRA: f64 = 4e8;
const EXTRA: f64 = 1.2e11;
/// The operations that a move of the chain takes in all, as measured. Where several queues are long, the
/// chain is a lattice and takes longer to solve.
const MOVE_COST: f64 = 2e4;
const LATTICE_MOVE_COST: f64 = 1.2e5;
/// So many moves of a small buffer are counted, if the estimate of its size would refuse it.
const COUNTED: usize = 1_000_000;

/// How much a list tells of each packet. The less it tells, the fewer lists there are.
#[derive(Clone, Copy, PartialEq)]
enum Labels {
    /// Nothing, where the order of service does not change how many packets there are.
    None,
    /// Its priority, service time and patience, which classes may share.
    Kind,
    Class,
}

macro_rules! route {
    ($labels:expr) => {
        Route {
            method: "packet chain",
            supports: SUPPORTS,
            gives: |model, item| $labels.gives(model, item),
            cost: |problem| $labels.cost(problem),
            solve: |problem, rows| $labels.solve(problem, rows),
        }
    };
}

pub const BY_COUNT: Route = route!(Labels::None);
pub const BY_KIND: Route = route!(Labels::Kind);
pub const BY_CLASS: Route = route!(Labels::Class);

impl Labels {
    /// For each class, the first that has the same label.
    fn of(self, model: &Model) -> Vec<usize> {
        let classes = model.classes();
        let is_alike = |a: &Class, b: &Class| match self {
            Self::None => true,
            Self::Kind => {
                (a.priority, &a.service, &a.patience) == (b.priority, &b.service, &b.patience)
            }
            Self::Class => a.name == b.name,
        };
        classes
            .iter()
            .filter_map(|own| classes.iter().position(|other| is_alike(own, other)))
            .collect()
    }

    /// Whether these labels make a Markov chain, and a smaller one than the next finer labels do.
    fn suit(self, model: &Model) -> bool {
        let features = model.features();
        match self {
            Self::None => {
                let resumes = features.contains(Feature::Preemption);
                model.common_service().is_some_and(|service| !resumes || service.is_memoryless())
                    && !features.contains(Feature::Patience)
                    && features.contains(Feature::Priorities)
            }
            Self::Kind => self.of(model) != Self::Class.of(model),
            Self::Class => true,
        }
    }

    fn gives(self, model: &Model, item: Item) -> Coverage {
        use Metric::*;
        let (is_law, by_class) = (item.detail == Detail::Law, item.class.is_some());
        let is_class_law = is_law
            && by_class
            && matches!(item.metric, SystemContent | QueueContent | Interdeparture);
        // Other routes solve a plain FCFS buffer faster, and say better why they cannot.
        let is_taken = is_plain(model)
            && !is_class_law
            && (item.metric, is_law, by_class) != (Loss, true, true);
        let is_given = match item.metric {
            _ if is_taken || !self.suit(model) => false,
            SystemContent | QueueContent | Interdeparture if by_class => {
                self == Self::Class || self == Self::Kind && !is_law
            }
            WaitingTime | Delay => self != Self::None,
            LossInLossSlot | LossPeriod | LossFreePeriod if model.support(Loss, None).is_zero() => {
                return Coverage::Omitted("no packet is ever lost");
            }
            LossFreePeriod if is_law => return Coverage::Omitted("only its mean is solved"),
            SystemContent | QueueContent | Interdeparture | UnfinishedWork | AbandonmentRatio => {
                true
            }
            Loss | LossRatio | LossInLossSlot | LossPeriod | LossFreePeriod => true,
            ContentAtArrival | QueueAtArrival => true,
            _ => false,
        };
        match is_given {
            false => Coverage::Unrelated,
            true if size::is_endless(model, &self.of(model)) => Coverage::Omitted(
                "it depends on the class, the age or the progress of every packet in an unlimited queue; \
                 with a small `capacity` they can be listed",
            ),
            true => Coverage::Given,
        }
    }

    fn cost(self, problem: &Problem) -> Result<f64, Refusal> {
        let (model, servers) = (problem.model, Servers::of(problem)?);
        let listing = Listing::new(model, &servers, self.of(model))?;
        let size = size::estimate(problem, &listing)?;
        let stays = f64::from(needs_stays(problem, &listing.labels)) * listing.labels.len() as f64;
        let each = if size.long > 1 { LATTICE_MOVE_COST } else { MOVE_COST };
        let check_size = |states: f64, moves: f64| {
            sparse::check_size(states, moves)?;
            within_budget(
                problem,
                each * moves * (1.0 + stays * size.tagged) + MOVE_COST * size.offers,
            )
        };
        check_size(size.states, size.moves).or_else(|refusal| {
            let is_worth_counting = size::is_small(model) && !is_plain(model) && size.moves < 1e9;
            if !is_worth_counting || check_size(0.0, 0.0).is_err() {
                return Err(refusal);
            }
            // A lesser depth does not make such a chain any smaller.
            let counted =
                count(problem, &listing).and_then(|[states, moves]| check_size(states, moves));
            counted.map_err(|_| Refusal::no_method(refusal.reason))
        })
    }

    fn solve(self, problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
        let (model, labels) = (problem.model, self.of(problem.model));
        let (servers, arrivals) = (Servers::of(problem)?, SlotArrivals::of(problem)?);
        let listing = Listing::new(model, &servers, labels.clone())?;
        let marks_loss = problem.wants_any(&[Metric::LossPeriod, Metric::LossFreePeriod]);
        let slot = Slot::new(&listing, &arrivals, size::cuts(problem, &labels)?, marks_loss);
        let steady = SteadyState::of(slot, problem)?;
        steady.report(rows);
        if !needs_stays(problem, &labels) {
            return Ok(());
        }
        // Only what sets the other packets apart matters to a tagged one.
        let kinds = Listing { labels: Self::Kind.of(model), ..listing.clone() };
        let coarse = Slot::new(&kinds, &arrivals, steady.slot.cuts.clone(), false);
        let sending = (0..labels.len()).filter(|&class| model.classes()[class].rate > 0.0);
        let stays = sending.map(|class| Stay::of(class, &steady, &coarse, &problem.monitor));
        let stays: Result<Vec<_>, _> = stays.collect();
        match stays.and_then(|stays| tagged::check_littles_law(&steady, &stays).map(|()| stays)) {
            Ok(stays) => report_stays(stays, &labels, problem, rows),
            Err(refusal) if refusal.is_size => Err(refusal),
            Err(refusal) => {
                rows.omit("waiting_time and delay", refusal.reason);
                Ok(())
            }
        }
    }
}

/// Refuses operations that are too many for what is asked.
fn within_budget(problem: &Problem, work: f64) -> Result<f64, Refusal> {
    let model = problem.model;
    let is_main = problem.wants_any(&[Metric::WaitingTime, Metric::Delay, Metric::LossRatio]);
    if is_plain(model) && work > PLAIN_EXTRA {
        Err(Refusal::no_method(
            "it takes a list of the packets by class, which is made only in a very small buffer",
        ))
    } else if work > EXTRA && problem.measure.metrics.is_none() && !is_main {
        let reason = "it takes a long list of the packets, which is made only if `metrics` names what is wanted";
        Err(Refusal { reason: reason.into(), is_size: true })
    } else {
        limits::check_cost(work, 0.0, || "its lists of packets".into()).map(|()| work)
    }
}

/// The states and the moves of a chain that needs no cut, if they are few.
fn count(problem: &Problem, listing: &Listing) -> Result<[f64; 2], Refusal> {
    let arrivals = SlotArrivals::of(problem)?;
    let (slot, mut followed) = (Slot::new(listing, &arrivals, Vec::new(), false), 0);
    let moves = |state: &State| {
        let moves = slot.moves(state)?;
        followed += moves.len();
        if followed > COUNTED {
            return Err(Refusal::too_large("its moves are too many to count"));
        }
        Ok(moves.into_iter().map(|(next, p)| (Some(next), p)).collect())
    };
    let chain = StateSpace::explore(slot.empty(), &problem.monitor, moves)?.chain;
    Ok([chain.len() as f64, chain.moves() as f64])
}

/// Whether it is an FCFS buffer that the routes for those solve.
fn is_plain(model: &Model) -> bool {
    let features = model.features();
    let is_unlimited_single = model.buffer().servers == 1 && model.buffer().capacity.is_none();
    !features.contains_any(RULES)
        && (is_unlimited_single || !features.contains(Feature::ServiceByClass))
}

/// Whether some item takes following a packet of each class.
fn needs_stays(problem: &Problem, labels: &[usize]) -> bool {
    use Metric::*;
    problem.items.iter().any(|item| match item.metric {
        WaitingTime | Delay => true,
        SystemContent | QueueContent | AbandonmentRatio | Interdeparture => {
            item.class.is_some_and(|class| !has_own_label(labels, class))
        }
        _ => false,
    })
}

fn report_stays(
    stays: Vec<Stay>,
    labels: &[usize],
    problem: &Problem,
    rows: &mut RowBuilder,
) -> Result<(), Refusal> {
    for stay in stays.iter().filter(|stay| !has_own_label(labels, stay.times.class)) {
        let (class, served) = (Some(stay.times.class), stay.times.served);
        let offered = super::offered(problem.model, class);
        super::report_mean_contents(class, stay.system, Some(stay.queue), rows);
        rows.mean(About::new(Metric::AbandonmentRatio, class), stay.abandoning / offered);
        super::report_mean_interdeparture(class, served, rows);
    }
    let times: Vec<_> = stays.into_iter().map(|stay| stay.times).collect();
    passage_time::report(&times, problem, rows);
    let mut each = times.iter().flat_map(|times| [&times.wait, &times.delay]);
    each.try_for_each(|time| time.check(false, problem.negligible))
}
