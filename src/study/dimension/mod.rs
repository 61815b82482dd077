//! Dimensioning: the last value of a parameter that meets a requirement, by each method.

mod answer;
mod axis;
mod probe;
mod requirement;
mod search;
mod simulator;

use std::collections::BTreeMap;

use rayon::prelude::*;

use axis::Axis;
use probe::{Line, Route, Strictness};
use requirement::Requirement;
use search::search;
use simulator::Simulator;

use crate::analytic::approx::METHODS;
use crate::results::{Answer, Dimensioning, FORMAT, Goal, Kind, Standing, Warning};
use crate::scenario::Scenario;
use crate::{Error, Study};

/// What [`Study::dimension`] is to find.
#[derive(Debug, Clone)]
#[must_use]
pub struct Question {
    vary: String,
    require: Vec<String>,
    always_simulate: bool,
}

impl Question {
    /// `vary` is `NAME=LO..HI`, and `require` a condition such as `P(delay > 40) < 1e-4`.
    pub fn new(vary: impl Into<String>, require: impl Into<String>) -> Self {
        Self { vary: vary.into(), require: vec![require.into()], always_simulate: false }
    }

    /// One more condition that must hold.
    pub fn and(mut self, require: impl Into<String>) -> Self {
        self.require.push(require.into());
        self
    }

    /// Whether to simulate even where a formula answers.
    pub fn simulate(self, always_simulate: bool) -> Self {
        Self { always_simulate, ..self }
    }
}

impl Study {
    /// The last value of a parameter that meets the requirements, by each method and at each point of the
    /// sweep. A sweep of the varied parameter is ignored.
    ///
    /// ```
    /// use slotq::scenario::Scenario;
    /// use slotq::{Question, Study};
    ///
    /// let text = "source = [{ type = 'iid', batch = { dist = 'poisson', mean = 0.5 } }]";
    /// let question = Question::new("capacity=1..50", "loss_ratio < 1e-6");
    /// let found = Study::new(Scenario::parse(text)?).dimension(&question)?;
    /// assert_eq!((found.answers[0].method, found.answers[0].value), ("exact", Some(11.0)));
    /// # Ok::<(), slotq::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// When the question, the scenario or a setting is not valid; for a study of a model, which has no
    /// parameters; and [`Error::Cancelled`].
    pub fn dimension(&self, question: &Question) -> Result<Dimensioning, Error> {
        let scenario = self.scenario().ok_or_else(|| {
            Error::refused("a model has no parameter to vary", "make the study of a scenario")
        })?;
        let simulator = Simulator::new(self)?;
        self.on_threads(|| dimension(scenario, question, &simulator))
    }
}

fn dimension(
    scenario: &Scenario,
    question: &Question,
    simulator: &Simulator,
) -> Result<Dimensioning, Error> {
    let axis = Axis::parse(&question.vary, scenario)?;
    let requirements: Vec<Requirement> =
        question.require.iter().map(|text| Requirement::parse(text)).collect::<Result<_, _>>()?;
    let mut warnings = scenario.warnings();
    let set = scenario.overrides.clone();
    let mut scenario = scenario.clone();
    if scenario.swept().contains(&axis.name) {
        scenario.set(&axis.name, &axis.low.to_string())?;
    }
    let swept = scenario.swept();
    let points: Vec<BTreeMap<String, f64>> = scenario
        .cases()
        .map(|point| point.params.into_iter().filter(|(name, _)| swept.contains(name)).collect())
        .collect();
    let solve = |params| {
        let line = Line::new(&scenario, params, &axis, &requirements, simulator)?;
        let (answers, warnings) = answer_line(&line, question.always_simulate)?;
        let rules = match answers.iter().find_map(|answer| answer.value) {
            Some(at) => line.admission_rules(at)?,
            None => Vec::new(),
        };
        Ok((answers, rules, warnings))
    };
    let lines: Vec<Result<_, Error>> = points.par_iter().map(solve).collect();
    let (mut answers, mut admission_rules) = (Vec::new(), Vec::new());
    for line in lines {
        let (found, rules, cautions) = line?;
        admission_rules.extend(rules);
        answers.extend(found);
        for warning in cautions {
            if !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
    }
    Ok(Dimensioning {
        format: FORMAT,
        version: env!("CARGO_PKG_VERSION"),
        title: scenario.title().map(str::to_owned),
        scenario: scenario.text().to_owned(),
        set,
        is_whole: axis.is_whole,
        range: [axis.low, axis.high],
        vary: axis.name,
        require: requirements.into_iter().map(|requirement| requirement.text).collect(),
        swept,
        answers,
        admission_rules,
        warnings,
    })
}

fn answer_line(line: &Line, always_simulate: bool) -> Result<(Vec<Answer>, Vec<Warning>), Error> {
    let find = |axis: &Axis, route: Route, strictness: Strictness| {
        search(axis, line.goal, |at| line.outcome(route, strictness, at))
    };
    let exact = find(&line.axis, Route::Exact, Strictness::Value)?;
    let mut answers = vec![Answer::new(line, Route::Exact, &exact)];
    for method in METHODS.iter().filter(|method| line.is_in_scope(method)) {
        let route = Route::Formula(method);
        let bracket = find(&line.axis, route, Strictness::Value)?;
        if line.has_spoken(route) {
            answers.push(Answer::new(line, route, &bracket));
        }
    }
    let mut warnings = line.warnings.clone();
    if always_simulate || answers.iter().all(|answer| answer.standing == Standing::Undecided) {
        let axis = line.axis.coarser();
        let estimate = find(&axis, Route::Simulation, Strictness::Value)?;
        let strictly = |axis: &Axis, strictness| {
            search(axis, Some(estimate.goal), |at| line.outcome(Route::Simulation, strictness, at))
        };
        // At the safe end of the range an event may be too rare for any interval, so this search starts from
        // the nearest value that is known to be safe.
        let (mut near, met) = (axis.clone(), line.surely_met()?.into_iter());
        match (estimate.goal, estimate.meets) {
            (Goal::Largest, Some(last)) => {
                near.low = met.filter(|at| *at <= last).fold(near.low, f64::max)
            }
            (Goal::Least, Some(last)) => {
                near.high = met.filter(|at| *at >= last).fold(near.high, f64::min)
            }
            _ => {}
        }
        let surely =
            strictly(if near.low < near.high { &near } else { &axis }, Strictness::WholeInterval)?;
        let possibly = strictly(&axis, Strictness::AnyOfInterval)?;
        answers.push(Answer::new(line, Route::Simulation, &estimate).between(&surely, &possibly));
        warnings.extend(line.simulation_warnings(&estimate));
        if line.is_replay {
            let message = "the answer holds for this trace, which shows nothing rarer than one of its packets";
            let remedy =
                "for other days and rarer events, dimension the source that `slotq fit` gives";
            warnings.push(Warning::new("this_trace_only", message).remedy(remedy));
        }
    } else if answers
        .iter()
        .all(|answer| answer.kind != Kind::Exact || answer.standing == Standing::Undecided)
    {
        let message = "only formulas answer, and nothing here checks them";
        warnings.push(
            Warning::new("unchecked", message)
                .remedy("add --simulate to set a simulation beside them"),
        );
    }
    // A method without a value has seen no direction.
    if let Some(goal) =
        answers.iter().find(|answer| answer.standing == Standing::Found).map(|answer| answer.goal)
    {
        answers
            .iter_mut()
            .filter(|answer| answer.value.is_none())
            .for_each(|answer| answer.goal = goal);
    }
    Ok((answers, warnings))
}
