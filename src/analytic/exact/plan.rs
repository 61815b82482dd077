//! Which route gives which items, how deep, and what will be missing: known before any solving.

use super::items::{self, Coverage, Detail, Item};
use super::limits::{self, Refusal};
use super::problem::Problem;
use super::route::{self, Route};
use super::row_builder::{CURVE_DEPTH, DEEPEST};
use crate::model::{Feature, Measure, Metric, Model};
use crate::results::Omission;

/// Groups of routes, in order of preference. Within a group an item goes to the route that reaches the
/// greatest depth, and among those to the cheapest.
const ROUTES: &[&[Route]] = &[
    &[route::arrivals::ROUTE],
    route::periodic::ROUTES,
    &[route::constant_service::ROUTE],
    &[route::single_server::ROUTE, route::markov_chain::ROUTE],
    super::rules::ROUTES,
    super::tree::ROUTES,
    &[route::means::ROUTE],
    &[route::zeros::ROUTE],
];

/// The depth when no curve is wanted. A smaller result makes the solver go deeper.
const SHALLOW: f64 = 1e-12;
/// Depths for a model that is too large for the one that is wanted.
const FALLBACKS: [f64; 4] = [CURVE_DEPTH, 1e-20, 1e-12, 1e-6];

/// What [`solve`](super::solve) will do.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Plan {
    /// The method of the first route that solves the system; `None` if none does.
    pub method: Option<&'static str>,
    /// The phases of all sources together, without those that are too rare to matter.
    pub phases: Option<usize>,
    /// The least probability that will be resolved at the first attempt.
    pub depth: Option<f64>,
    /// The time on one core, to within a factor of a few.
    pub seconds: f64,
    pub omissions: Vec<Omission>,
}

pub(crate) fn plan(model: &Model, measure: &Measure) -> Plan {
    let mut planner = Planner::new(model, measure);
    let tasks = planner.dry_run();
    let is_of_system = |item: &Item| {
        item.metric != Metric::Arrivals && !model.support(item.metric, item.class).is_zero()
    };
    let main = tasks
        .iter()
        .find(|task| task.problem.items.iter().any(is_of_system))
        .or(tasks.last().filter(|_| planner.open.is_empty()));
    Plan {
        method: main.map(|task| task.route.method),
        phases: main.and_then(|task| task.problem.phases()),
        depth: main.map(|task| task.problem.depth),
        seconds: tasks.iter().map(|task| task.cost).sum::<f64>() / limits::OPERATIONS_A_SECOND,
        omissions: planner.omissions(),
    }
}

/// A route with the items that it is to give.
pub(super) struct Task<'a> {
    pub route: &'static Route,
    pub problem: Problem<'a>,
    pub cost: f64,
    /// Its place among the planner's candidates.
    candidate: usize,
}

/// A route that supports the model.
#[derive(Clone)]
struct Candidate {
    group: usize,
    route: &'static Route,
    /// The depths that it has not refused, the deepest last.
    depths: Vec<f64>,
    refusal: Option<Refusal>,
}

/// Hands out tasks until no route gives an open item.
#[derive(Clone)]
pub(super) struct Planner<'a> {
    model: &'a Model,
    measure: &'a Measure,
    candidates: Vec<Candidate>,
    open: Vec<Item>,
    /// The laws that have been given to less than the wanted depth, each with its own.
    shallow: Vec<(Item, f64)>,
}

impl<'a> Planner<'a> {
    pub fn new(model: &'a Model, measure: &'a Measure) -> Self {
        let wanted = wanted_depth(measure);
        let depths: Vec<f64> =
            FALLBACKS.into_iter().rev().filter(|&depth| depth > wanted).chain([wanted]).collect();
        let routes = ROUTES.iter().enumerate().flat_map(|(group, routes)| {
            routes.iter().filter(|route| route.supports.covers(model)).map(move |r| (group, r))
        });
        let candidates = routes
            .map(|(group, route)| Candidate { group, route, depths: depths.clone(), refusal: None })
            .collect();
        Self {
            model,
            measure,
            candidates,
            open: items::wanted(model, measure),
            shallow: Vec::new(),
        }
    }

    /// The best task for the open items. It must be reported as `done` or `refused` before the next.
    pub fn next_task(&mut self) -> Option<Task<'a>> {
        let mut best: Option<Task> = None;
        for index in 0..self.candidates.len() {
            let group = self.candidates[index].group;
            if best.as_ref().is_some_and(|best| self.candidates[best.candidate].group < group) {
                break;
            }
            let rank = |task: &Task| (task.problem.depth, task.cost);
            if let Some(task) = self.task_of(index)
                && best.as_ref().is_none_or(|best| rank(&task) < rank(best))
            {
                best = Some(task);
            }
        }
        best
    }

    /// A candidate's task at the greatest depth that is within the limits.
    fn task_of(&mut self, candidate: usize) -> Option<Task<'a>> {
        let route = self.candidates[candidate].route;
        let is_given = |item: &Item| (route.gives)(self.model, *item) == Coverage::Given;
        let items: Vec<Item> = self.open.iter().copied().filter(is_given).collect();
        while let Some(&depth) = self.candidates[candidate].depths.last()
            && !items.is_empty()
        {
            let problem = Problem::new(self.model, self.measure, depth, items.clone());
            match (route.cost)(&problem) {
                Ok(cost) => return Some(Task { route, problem, cost, candidate }),
                Err(refusal) => self.candidates[candidate].refuse(refusal),
            }
        }
        None
    }

    pub fn done(&mut self, task: &Task) {
        let Problem { items, depth, .. } = &task.problem;
        self.open.retain(|item| items.binary_search(item).is_err());
        let is_shallow =
            |item: &&Item| item.detail == Detail::Law && *depth > wanted_depth(self.measure);
        self.shallow.extend(items.iter().filter(is_shallow).map(|&item| (item, *depth)));
    }

    pub fn refused(&mut self, task: &Task, refusal: Refusal) {
        self.candidates[task.candidate].refuse(refusal);
    }

    /// All tasks, supposing that each succeeds.
    pub fn dry_run(&mut self) -> Vec<Task<'a>> {
        std::iter::from_fn(|| self.next_task().inspect(|task| self.done(task))).collect()
    }

    /// Of what is still open.
    pub fn omissions(&self) -> Vec<Omission> {
        let missing: Vec<_> = self.open.iter().map(|&item| (item, self.reason(item))).collect();
        let wanted = items::wanted(self.model, self.measure);
        let mut omissions = items::omissions(self.model, &wanted, &missing);
        let reason = "the model is too large to be solved deeper within the limits";
        for depth in FALLBACKS {
            let own = self.shallow.iter().filter(|entry| entry.1 == depth);
            let mut laws: Vec<_> = own.map(|entry| (entry.0, reason.to_string())).collect();
            laws.sort();
            for mut omission in items::omissions(self.model, &wanted, &laws) {
                omission.what = format!("tails below {depth:e} in {}", omission.what);
                omissions.push(omission);
            }
        }
        omissions
    }

    /// Why no route gives `item`: the refusal of one that could, or else what one declares.
    fn reason(&self, item: Item) -> String {
        let declared = || self.candidates.iter().map(|c| (c, (c.route.gives)(self.model, item)));
        let mut refusals = declared()
            .filter(|(_, coverage)| *coverage == Coverage::Given)
            .filter_map(|(candidate, _)| candidate.refusal.as_ref());
        if let Some(first) = refusals.next() {
            // A failed check is never hidden behind another route's refusal.
            return match refusals.find(|later| later.is_failed_check() && !first.is_failed_check())
            {
                Some(later) => format!("{}; {}", first.reason, later.reason),
                None => first.reason.clone(),
            };
        }
        let omitted = declared().find_map(|(_, coverage)| match coverage {
            Coverage::Omitted(reason) => Some(reason),
            Coverage::Given | Coverage::Unrelated => None,
        });
        match (omitted, route::markov_chain::ROUTE.supports.check(self.model)) {
            (Some(reason), _) => reason.into(),
            _ if self.model.features().contains(Feature::Trace) => limits::TRACE.into(),
            (None, Err(unsupported)) => {
                format!("no exact method covers such a model with {}", unsupported.0.words())
            }
            (None, Ok(())) => "no exact method gives it for such a model".into(),
        }
    }
}

impl Candidate {
    fn refuse(&mut self, refusal: Refusal) {
        self.depths.truncate(if refusal.is_size { self.depths.len() - 1 } else { 0 });
        self.refusal = Some(refusal);
    }
}

fn wanted_depth(measure: &Measure) -> f64 {
    let depth = if measure.curves { CURVE_DEPTH } else { SHALLOW };
    measure.quantiles.iter().copied().fold(depth, f64::min).max(DEEPEST)
}
