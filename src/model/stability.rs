//! Which classes of a buffer have a steady state.
//!
//! A class with a capacity cannot pile up, nor can one with patience, except under preemptive LCFS. Any other is stable if the work that is served
//! before or beside it, while its own backlog is long, stays below the mean number of working servers.

use super::error::{ModelError, shown};
use super::{Class, Discipline, Model, Preemption};

/// A load from here on counts as 1.
const FULL: f64 = 1.0 - 1e-12;

impl Class {
    /// Whether nothing but service limits its backlog in an unlimited buffer.
    pub(super) fn can_pile_up(&self) -> bool {
        self.rate > 0.0 && self.capacity.is_none() && self.patience.is_none()
    }
}

impl Model {
    /// Under preemptive LCFS, packets start at once and then stay, so patience may not limit them.
    pub(super) fn may_pile_up(&self, class: &Class) -> bool {
        let buffer = self.buffer();
        let stacks =
            buffer.discipline == Discipline::Lcfs && buffer.preemption == Preemption::Resume;
        class.can_pile_up() || (stacks && class.rate > 0.0 && class.capacity.is_none())
    }

    pub(super) fn check_stability(&self) -> Result<(), ModelError> {
        if self.buffer().capacity.or(self.buffer().system_capacity).is_some() {
            return Ok(());
        }
        let at_risk = || self.classes().iter().filter(|class| self.may_pile_up(class));
        let overloaded = |load: fn(&Self, &Class) -> f64| -> Vec<&Class> {
            at_risk().filter(|class| load(self, class) > FULL).collect()
        };
        let (unstable, doubtful) = (overloaded(Self::least_load), overloaded(Self::greatest_load));
        let error = match (unstable.first(), doubtful.first()) {
            (Some(_), _) => self.unstable(&unstable),
            (None, Some(class)) => ModelError::new(
                "source",
                format!(
                    "{} may have no steady state: the load is {} with the impatient packets that can be served first, and {} without them",
                    names(&doubtful),
                    shown(self.greatest_load(class)),
                    shown(self.least_load(class)),
                ),
                "give the buffer a large `capacity`: a `loss_ratio` that falls to 0 as it grows shows a steady state",
            ),
            (None, None) => return Ok(()),
        };
        Err(ModelError { overload: Some(self.load()), ..error })
    }

    fn load_of(&self, counts: impl Fn(&Class) -> bool) -> f64 {
        let classes = self.classes().iter().filter(|class| counts(class));
        classes.map(Class::work).sum::<f64>() / self.working.mean
    }

    /// The load that must be served for the backlog of `class` to shrink.
    fn least_load(&self, class: &Class) -> f64 {
        self.load_of(|other| {
            class.can_pile_up() && other.can_pile_up() && other.priority <= class.priority
        })
    }

    /// The same if no impatient packet that overtakes `class` gave up. A long queue turns away all
    /// classes that have a capacity.
    fn greatest_load(&self, class: &Class) -> f64 {
        let is_lcfs = self.buffer().discipline == Discipline::Lcfs;
        self.load_of(|other| {
            let shares = other.priority == class.priority && (is_lcfs || other.patience.is_none());
            other.capacity.is_none() && (other.priority < class.priority || shares)
        })
    }

    fn unstable(&self, unstable: &[&Class]) -> ModelError {
        let fix = "bring the load below 1 with less traffic or more `servers`, or give the buffer a `capacity`";
        if self.classes().iter().all(|class| class.rate == 0.0 || unstable.contains(&class)) {
            let load = shown(self.load());
            let cause = format!("the load is {load}, so an unlimited queue has no steady state");
            return ModelError::new("source", cause, fix);
        }
        let load = unstable.iter().map(|class| self.least_load(class)).fold(f64::MAX, f64::min);
        let cause = format!(
            "the queue of {} has no steady state: with the classes that are served first or alike, the load is {}",
            names(unstable),
            shown(load)
        );
        let fix = format!(
            "{fix}; with a `capacity` or a `patience` for {} alone, the other classes have an answer",
            names(unstable)
        );
        ModelError::new("source", cause, fix)
    }
}

fn names(classes: &[&Class]) -> String {
    classes.iter().map(|class| format!("`{}`", class.name)).collect::<Vec<_>>().join(" and ")
}
