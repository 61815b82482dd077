//! Dimensioning: the last value of a parameter that meets a requirement, by each method.

mod answer;
mod axis;
mod pilot;
mod probe;
mod requirement;
mod search;

use std::collections::BTreeMap;

use rayon::prelude::*;

pub(crate) use answer::{Answer, Dimensioning, Goal, Standing};
use axis::Axis;
pub(crate) use pilot::Simulator;
use probe::{Line, Route, Strictness};
use requirement::Requirement;
use search::search;

use crate::Error;
use crate::analytic::approx::METHODS;
use crate::results::{FORMAT, Kind, Warning};
use crate::scenario::Scenario;

/// What to find.
pub(crate) struct Question<'a> {
    /// `NAME=LO..HI`.
    pub vary: &'a str,
    /// Conditions that must all hold.
    pub require: &'a [String],
    /// Whether to simulate even where a formula answers.
    pub always_simulate: bool,
    pub simulator: Simulator<'a>,
}

/// Answers `question` at each point of the scenario's sweep. A sweep of the varied parameter is ignored.
pub(crate) fn dimension(scenario: &Scenario, question: &Question) -> Result<Dimensioning, Error> {
    let axis = Axis::parse(question.vary, scenario)?;
    let requirements: Vec<Requirement> =
        question.require.iter().map(|text| Requirement::parse(text)).collect::<Result<_, _>>()?;
    let mut warnings = scenario.warnings();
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
        let line = Line::new(&scenario, params, &axis, &requirements, question.simulator)?;
        answer_line(&line, question.always_simulate)
    };
    let lines: Vec<Result<_, Error>> = points.par_iter().map(solve).collect();
    let mut answers = Vec::new();
    for line in lines {
        let (found, cautions) = line?;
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
        set: BTreeMap::new(),
        is_whole: axis.is_whole,
        range: [axis.low, axis.high],
        vary: axis.name,
        require: requirements.into_iter().map(|requirement| requirement.text).collect(),
        swept,
        answers,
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
        let surely = find(&axis, Route::Simulation, Strictness::WholeInterval)?;
        let possibly = find(&axis, Route::Simulation, Strictness::AnyOfInterval)?;
        answers.push(Answer::new(line, Route::Simulation, &estimate).between(&surely, &possibly));
        warnings.extend(line.simulation_warnings(&estimate));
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
    Ok((answers, warnings))
}
