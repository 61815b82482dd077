//! The models along the varied parameter, and what each method says about them.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use super::axis::Axis;
use super::requirement::Requirement;
use super::search::{Bracket, Outcome};
use super::simulator::{Simulator, is_clear_of};
use crate::Error;
use crate::analytic::approx::{Gives, Method, admission_rule, is_quick_to_solve};
use crate::analytic::exact;
use crate::model::{Measure, Metric, Model};
use crate::results::{
    AdmissionRule, Findings, Goal, Kind, Omission, Quantity, Row, Statistic, Status, Warning,
};
use crate::scenario::{InputError, Scenario};
use crate::study::stability::SteadyState;

#[derive(Clone, Copy)]
pub(super) enum Route {
    Exact,
    Formula(&'static Method),
    Simulation,
}

impl Route {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Formula(method) => method.name,
            Self::Simulation => "simulation",
        }
    }

    pub fn kind(self) -> Kind {
        match self {
            Self::Exact => Kind::Exact,
            Self::Formula(method) => method.kind(),
            Self::Simulation => Kind::Estimate,
        }
    }
}

/// What of an estimate must meet the requirement.
#[derive(Clone, Copy)]
pub(super) enum Strictness {
    Value,
    WholeInterval,
    AnyOfInterval,
}

/// What one method gave at one value of the parameter.
#[derive(Default)]
pub(super) struct Probe {
    pub is_unstable: bool,
    /// One for each requirement, but for those on a class that sends nothing here.
    pub checks: Vec<Check>,
    pub findings: Findings,
}

pub(super) struct Check {
    requirement: usize,
    limit: f64,
    pub row: Option<Row>,
}

/// One point of the sweep.
pub(super) struct Line<'a> {
    scenario: &'a Scenario,
    pub params: &'a BTreeMap<String, f64>,
    pub axis: Axis,
    requirements: &'a [Requirement],
    simulator: &'a Simulator<'a>,
    /// What the loads at the two ends suggest.
    pub goal: Option<Goal>,
    /// Whether a simulation replays a trace, whose own values then decide.
    pub is_replay: bool,
    pub warnings: Vec<Warning>,
    probes: RefCell<HashMap<(&'static str, u64), Rc<Probe>>>,
}

impl<'a> Line<'a> {
    pub fn new(
        scenario: &'a Scenario,
        params: &'a BTreeMap<String, f64>,
        axis: &Axis,
        requirements: &'a [Requirement],
        simulator: &'a Simulator<'a>,
    ) -> Result<Self, Error> {
        let (axis, warnings, probes) = (axis.clone(), Vec::new(), RefCell::default());
        let mut line = Self {
            scenario,
            params,
            axis,
            requirements,
            simulator,
            goal: None,
            is_replay: false,
            warnings,
            probes,
        };
        let (low, high) = (line.axis.low, line.axis.high);
        let (bottom, top);
        (line.axis.low, bottom) = line.end(low, high)?;
        (line.axis.high, top) = line.end(high, low)?;
        let load = |model: &Option<Model>| model.as_ref().map_or(f64::INFINITY, Model::load);
        let rise = load(&top) / load(&bottom);
        line.goal = match rise {
            _ if rise > 1.0 + 1e-9 => Some(Goal::Largest),
            _ if rise < 1.0 - 1e-9 => Some(Goal::Least),
            _ if line.sizes_for_loss() => Some(Goal::Least),
            _ => None,
        };
        line.is_replay =
            [&bottom, &top].into_iter().flatten().any(|model| model.trace_slots().is_some());
        line.check_requirements([bottom, top].into_iter().flatten().collect())?;
        Ok(line)
    }

    fn sizes_for_loss(&self) -> bool {
        let limits_loss =
            |own: &Requirement| own.metric == Metric::LossRatio && own.relation.is_below;
        ["capacity", "system_capacity"].contains(&self.axis.name.as_str())
            && self.requirements.iter().all(limits_loss)
    }

    /// An end of the range with its model, or `None` where that is unstable. An end that is no model,
    /// as a load of 0 is not, is moved in by a step.
    fn end(&mut self, at: f64, other: f64) -> Result<(f64, Option<Model>), Error> {
        let error = match self.model(at) {
            Ok(built) => return Ok((at, built.map(|(model, _)| model))),
            Err(error) => error,
        };
        let moved = self.axis.between(at, other, at + 1e-6 * (other - at));
        let Some((inner, Ok(built))) = moved.map(|inner| (inner, self.model(inner))) else {
            return Err(error);
        };
        let name = &self.axis.name;
        let message =
            format!("{name} = {at} gives no model ({error}), so the range ends at {inner}");
        self.warnings.push(Warning::new("range_narrowed", message));
        Ok((inner, built.map(|(model, _)| model)))
    }

    /// The model and the value of every parameter; `None` where it has no steady state.
    #[allow(clippy::type_complexity, reason = "it is the two parts of a case")]
    fn model(&self, at: f64) -> Result<Option<(Model, BTreeMap<String, f64>)>, Error> {
        let swept = self.params.iter().map(|(name, value)| (name.as_str(), *value));
        let values: Vec<_> = swept.chain([(self.axis.name.as_str(), at)]).collect();
        let case = self.scenario.case_with(&values);
        match case.and_then(|case| SteadyState::of(&case.model).check().map(|_| case)) {
            Ok(case) => Ok(Some((case.model, case.params))),
            Err(error) if error.is_unstable() => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn check_requirements(&self, ends: Vec<Model>) -> Result<(), Error> {
        for Requirement { text, metric, .. } in self.requirements {
            let Some(reason) = ends.iter().find_map(|model| metric.absence(model.features()))
            else {
                continue;
            };
            let (cause, fix) = match metric.needs_capacity() && ends[0].channel().is_none() {
                true => (
                    "is about loss, but the buffer is unlimited".into(),
                    "give the buffer a `capacity`, or vary it: --vary capacity=1..1000",
                ),
                false => (
                    format!("cannot be judged, since {reason}"),
                    "require another metric, or add what this one needs to the model",
                ),
            };
            return Err(Error::refused(format!("--require {text:?} {cause}"), fix));
        }
        Ok(())
    }

    /// Whether the method can have rows about every requirement.
    pub fn is_in_scope(&self, method: &Method) -> bool {
        self.requirements.iter().all(|requirement| {
            let needs = match requirement.statistic {
                Statistic::Mean | Statistic::Variance => Gives::Moments,
                Statistic::Ccdf | Statistic::Quantile => Gives::Tails,
            };
            method.metrics.contains(&requirement.metric)
                && [needs, Gives::Both].contains(&method.gives)
        })
    }

    /// Whether the method has given a value, or a reason for giving none, anywhere.
    pub fn has_spoken(&self, route: Route) -> bool {
        self.probes.borrow().iter().filter(|((name, _), _)| *name == route.name()).any(
            |(_, probe)| {
                let has_values = !probe.checks.is_empty()
                    && probe.checks.iter().all(|check| check.row.is_some());
                has_values || !probe.findings.omissions.is_empty()
            },
        )
    }

    /// The linear admission rules of the model at `at`, for the requirements that limit a tail or the loss.
    pub fn admission_rules(&self, at: f64) -> Result<Vec<AdmissionRule>, Error> {
        let Some((model, params)) = self.model(at)? else { return Ok(Vec::new()) };
        let mut rules = Vec::new();
        for requirement in self.requirements.iter().filter(|own| own.relation.is_below) {
            let (quantity, limit) = requirement.resolve(&params)?;
            let (threshold, probability) = match (quantity.statistic, quantity.at) {
                (Statistic::Ccdf, Some(x)) => (x as u64, limit),
                (Statistic::Quantile, Some(tail)) => (limit as u64, tail),
                _ if quantity.metric == Metric::LossRatio => {
                    (model.buffer().capacity.unwrap_or(0), limit)
                }
                _ => continue,
            };
            let Ok(rule) = admission_rule(&model, quantity.metric, threshold, probability) else {
                continue;
            };
            rules.push(AdmissionRule {
                params: self.params.clone(),
                require: requirement.text.clone(),
                capacity: rule.capacity,
                bandwidths: rule.sources.into_iter().map(|own| (own.name, own.bandwidth)).collect(),
            });
        }
        Ok(rules)
    }

    /// The values that have been simulated, and whose whole intervals meet the requirement.
    pub fn surely_met(&self) -> Result<Vec<f64>, Error> {
        let route = Route::Simulation;
        let keys: Vec<_> = self.probes.borrow().keys().copied().collect();
        let mut met = Vec::new();
        for at in keys.iter().filter(|key| key.0 == route.name()).map(|key| f64::from_bits(key.1)) {
            if let Outcome::Meets(_) = self.outcome(route, Strictness::WholeInterval, at)? {
                met.push(at);
            }
        }
        Ok(met)
    }

    /// A probe that has been made.
    pub fn recall(&self, route: Route, at: f64) -> Option<Rc<Probe>> {
        self.probes.borrow().get(&(route.name(), at.to_bits())).cloned()
    }

    /// The warnings of the runs next to the answer.
    pub fn simulation_warnings(&self, bracket: &Bracket) -> Vec<Warning> {
        let places = [bracket.meets, bracket.fails, bracket.unknown].into_iter().flatten();
        let mut warnings: Vec<Warning> = Vec::new();
        for probe in places.filter_map(|at| self.recall(Route::Simulation, at)) {
            for warning in &probe.findings.warnings {
                if warnings.iter().all(|known| known.code != warning.code) {
                    warnings.push(warning.clone());
                }
            }
        }
        warnings
    }

    pub fn outcome(&self, route: Route, strictness: Strictness, at: f64) -> Result<Outcome, Error> {
        let probe = self.probe(route, at)?;
        if probe.is_unstable {
            return Ok(Outcome::Fails(f64::INFINITY));
        }
        let outcomes = probe.checks.iter().map(|check| self.judge(check, route, strictness));
        Ok(outcomes.fold(Outcome::Meets(f64::NEG_INFINITY), |worst, next| {
            if next > worst { next } else { worst }
        }))
    }

    fn judge(&self, check: &Check, route: Route, strictness: Strictness) -> Outcome {
        let Some(row) = &check.row else { return Outcome::Unknown };
        let relation = self.requirements[check.requirement].relation;
        let outcome = |value: f64| {
            let ratio = if value == check.limit { 0.0 } else { (value / check.limit).ln() };
            let margin = if relation.is_below { ratio } else { -ratio };
            if relation.holds(value, check.limit) {
                Outcome::Meets(margin)
            } else {
                Outcome::Fails(margin)
            }
        };
        match (route, outcome(row.value)) {
            (Route::Simulation, _) => {}
            // A value too small to resolve comes as an upper bound, which decides only one way.
            (Route::Exact, Outcome::Fails(_)) if row.side.is_some() && relation.is_below => {
                return Outcome::Unknown;
            }
            (Route::Exact, Outcome::Meets(_)) if row.side.is_some() && !relation.is_below => {
                return Outcome::Unknown;
            }
            (_, outcome) => return outcome,
        }
        let is_reliable = row.status != Some(Status::Unreliable);
        let low = outcome(row.low.filter(|_| is_reliable).unwrap_or(0.0));
        let high = outcome(row.high.filter(|_| is_reliable).unwrap_or(f64::INFINITY));
        let (best, worst) = if relation.is_below { (low, high) } else { (high, low) };
        match strictness {
            Strictness::WholeInterval => worst,
            Strictness::AnyOfInterval => best,
            Strictness::Value if row.status.is_none() || self.is_replay => outcome(row.value),
            // An unresolved value means nothing, but its interval may still decide.
            Strictness::Value if matches!(worst, Outcome::Meets(_)) => worst,
            Strictness::Value if matches!(best, Outcome::Fails(_)) => best,
            Strictness::Value => Outcome::Unknown,
        }
    }

    fn probe(&self, route: Route, at: f64) -> Result<Rc<Probe>, Error> {
        if let Some(probe) = self.recall(route, at) {
            return Ok(probe);
        }
        let probe = Rc::new(match self.model(at)? {
            Some((model, params)) => self.run(route, at, &model, &params)?,
            None => Probe { is_unstable: true, ..Probe::default() },
        });
        self.simulator.monitor().check()?;
        self.probes.borrow_mut().insert((route.name(), at.to_bits()), probe.clone());
        Ok(probe)
    }

    fn run(
        &self,
        route: Route,
        at: f64,
        model: &Model,
        params: &BTreeMap<String, f64>,
    ) -> Result<Probe, Error> {
        let mut wanted: Vec<(usize, Quantity, f64)> = Vec::new();
        for (index, requirement) in self.requirements.iter().enumerate() {
            let (quantity, limit) = requirement.resolve(params)?;
            let Some(name) = &requirement.class else {
                wanted.push((index, quantity, limit));
                continue;
            };
            match model.classes().iter().position(|class| class.name == *name) {
                Some(class) => wanted.push((index, quantity.of(model.class_label(class)), limit)),
                None if self.scenario.names_class(name) => {}
                None => {
                    let cause =
                        format!("in --require {:?}, there is no class `{name}`", requirement.text);
                    let names = model.classes().iter().map(|class| class.name.as_str());
                    return Err(InputError::new(cause).suggest(name, names).into());
                }
            }
        }
        let measure = measure_of(wanted.iter().map(|(_, quantity, _)| quantity));
        let findings = match route {
            _ if wanted.is_empty() => Findings::default(),
            Route::Exact => exact::solve_monitored(model, &measure, self.simulator.monitor()),
            Route::Simulation => self.simulate(model, &measure, &wanted),
            Route::Formula(method) if !method.needs_exact => {
                method.approximate(model, &measure, &[])
            }
            // Each would repeat the whole search of the exact method.
            Route::Formula(method) if is_quick_to_solve(model) && method.applies_to(model) => {
                method.approximate(model, &measure, &self.probe(Route::Exact, at)?.findings.rows)
            }
            Route::Formula(_) => Findings::default(),
        };
        let check = |(requirement, quantity, limit): (usize, Quantity, f64)| Check {
            requirement,
            limit,
            row: best_row(&findings, &quantity).cloned(),
        };
        Ok(Probe { is_unstable: false, checks: wanted.into_iter().map(check).collect(), findings })
    }

    /// A model that cannot be simulated leaves this method undecided, and the others' answers standing.
    fn simulate(
        &self,
        model: &Model,
        measure: &Measure,
        wanted: &[(usize, Quantity, f64)],
    ) -> Findings {
        let decides = |pilot: &Findings| {
            wanted.iter().all(|(_, quantity, limit)| {
                best_row(pilot, quantity).is_some_and(|row| is_clear_of(row, *limit))
            })
        };
        self.simulator.pilot(model, measure).filter(decides).unwrap_or_else(|| {
            self.simulator.run(model, measure).unwrap_or_else(|error| {
                let omission = Omission::new(Kind::Estimate, "simulation", error.to_string());
                Findings { omissions: vec![omission], ..Findings::default() }
            })
        })
    }
}

/// A run with rare events estimates some values twice.
fn best_row<'r>(findings: &'r Findings, quantity: &Quantity) -> Option<&'r Row> {
    let rows = findings.rows.iter().filter(|row| row.quantity == *quantity);
    let width = |row: &Row| row.high.zip(row.low).map_or(f64::INFINITY, |(high, low)| high - low);
    rows.min_by_key(|row| (row.status.is_some(), width(row).to_bits()))
}

/// The least that gives these quantities.
fn measure_of<'q>(quantities: impl Iterator<Item = &'q Quantity>) -> Measure {
    let mut measure =
        Measure { at: Vec::new(), quantiles: Vec::new(), curves: false, ..Measure::default() };
    let mut metrics: Vec<Metric> = Vec::new();
    for quantity in quantities {
        metrics.push(quantity.metric);
        match (quantity.statistic, quantity.at) {
            (Statistic::Ccdf, Some(x)) => measure.at.push(x as u64),
            (Statistic::Quantile, Some(tail)) => measure.quantiles.push(tail),
            _ => {}
        }
    }
    measure.at.sort_unstable();
    measure.at.dedup();
    measure.quantiles.sort_by(|a, b| b.total_cmp(a));
    measure.quantiles.dedup();
    Measure { metrics: Some(metrics), ..measure }
}
