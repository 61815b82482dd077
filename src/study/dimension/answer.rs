//! From the end of a search to an answer.

use super::probe::{Line, Route};
use super::search::Bracket;
use crate::results::{Answer, Evidence, Goal, Standing};

impl Answer {
    pub(super) fn new(line: &Line, route: Route, bracket: &Bracket) -> Self {
        let evidence = |at: f64| {
            let probe = line.recall(route, at)?;
            let rows = probe.checks.iter().filter_map(|check| check.row.clone()).collect();
            Some(Evidence { at, is_unstable: probe.is_unstable, rows })
        };
        let standing = match (bracket.meets, bracket.fails, bracket.unknown) {
            (_, _, Some(_)) => Standing::Undecided,
            (Some(_), Some(_), _) => Standing::Found,
            (Some(_), None, _) => Standing::AlwaysMet,
            (None, _, _) => Standing::NeverMet,
        };
        let reason = bracket.unknown.map(|at| {
            let probe = line.recall(route, at).unwrap_or_default();
            let cause = match (route, probe.findings.omissions.first()) {
                (Route::Simulation, _) if probe.checks.iter().all(|check| check.row.is_some()) => {
                    "the run is too short to tell; give it more --slots or --time, with --rare for a rare event"
                }
                (_, Some(omission)) => &omission.reason,
                (_, None) => "it does not give the required quantity",
            };
            format!("at {} = {at}, {cause}", line.axis.name)
        });
        Self {
            method: route.name(),
            kind: route.kind(),
            value: bracket.meets.filter(|_| standing != Standing::Undecided),
            low: None,
            high: None,
            standing,
            goal: bracket.goal,
            side: if let Route::Formula(method) = route { method.side } else { None },
            params: line.params.clone(),
            meets: bracket.meets.and_then(evidence),
            fails: bracket.fails.and_then(evidence),
            reason,
        }
    }

    /// Adds the interval from the searches in which the whole of each interval, and any of it, must meet
    /// the requirement.
    pub(super) fn between(mut self, surely: &Bracket, possibly: &Bracket) -> Self {
        let cautious = surely.meets.filter(|_| surely.goal == self.goal);
        let hopeful = possibly.fails.and(possibly.meets).filter(|_| possibly.goal == self.goal);
        // Noise can make the three searches cross, so the interval is made to hold the estimate.
        let (low, high) =
            if self.goal == Goal::Largest { (cautious, hopeful) } else { (hopeful, cautious) };
        self.low = low.map(|low| low.min(self.value.unwrap_or(low)));
        self.high = high.map(|high| high.max(self.value.unwrap_or(high)));
        self
    }
}
