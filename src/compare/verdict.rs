//! Gathers the evidence of all points into one verdict, and words it.

use std::collections::BTreeMap;

use super::agreement::Pair;
use crate::results::words::{brief, count, percent, significant};
use crate::results::{
    Agreement, Kind, Metric, Outcome, Point, Quantity, Results, Row, Score, Statistic, Verdict,
};

/// How many rows or formulas the verdict names.
const NAMED: usize = 5;

/// The relative error in a mean that a test should at least be able to show.
const BLUNT: f64 = 0.25;

/// The verdict on `results`, whose points have their scores, or `None` if nothing was at stake.
pub(super) fn verdict(results: &Results, pairs: &[Pair<'_>]) -> Option<Verdict> {
    let number = |agreement| pairs.iter().filter(|pair| pair.agreement == agreement).count();
    let is_test = |pair: &&Pair<'_>| {
        pair.agreement == Agreement::Disagrees || (pair.limits.is_sharp && pair.is_evidence())
    };
    let mut verdict = Verdict {
        passed: true,
        outcome: None,
        summary: String::new(),
        details: Vec::new(),
        compared: pairs.iter().filter(is_test).count(),
        uncertain: number(Agreement::Uncertain),
        disagreeing: number(Agreement::Disagrees),
    };
    if was_tried(results, Kind::Estimate) && was_tried(results, Kind::Exact) {
        judge_simulation(&mut verdict, results, pairs);
    }
    judge_formulas(&mut verdict, results);
    (!verdict.summary.is_empty()).then_some(verdict)
}

fn was_tried(results: &Results, kind: Kind) -> bool {
    results.points.iter().any(|point| {
        point.rows.iter().any(|row| row.kind == kind)
            || point.omissions.iter().any(|omission| omission.kind == kind)
    })
}

fn judge_simulation(verdict: &mut Verdict, results: &Results, pairs: &[Pair<'_>]) {
    let worst = |agreement| worst_rows(results, pairs, agreement);
    let doubtful = pairs.iter().filter(|pair| pair.agreement == Agreement::Doubtful).count();
    let (outcome, summary) = if verdict.disagreeing > 0 {
        verdict.details = worst(Agreement::Disagrees);
        let (wrong, all) = (verdict.disagreeing, count(verdict.compared, "comparison"));
        (
            Outcome::Disagree,
            format!(
                "Simulation and exact solution differ by more than chance in {wrong} of {all}."
            ),
        )
    } else if doubtful > 0 {
        verdict.details = worst(Agreement::Doubtful);
        let summary = format!(
            "The simulation is far from {}. Rare events that the run missed could explain that: run longer, or with --rare.",
            count(doubtful, "exact value")
        );
        (Outcome::Inconclusive, summary)
    } else if let Some(reason) = lack_of_evidence(results, pairs) {
        (Outcome::Inconclusive, reason.into())
    } else {
        verdict.details.extend(resolution(results, pairs));
        verdict.details.extend(untested_points(results, pairs));
        let rest = match verdict.uncertain {
            0 => String::new(),
            more => format!("; the run saw too little for {more} more"),
        };
        let tested = match verdict.compared {
            0 => "in every value; chance has no part in this model.".into(),
            compared => format!("in {}{rest}.", count(compared, "comparison")),
        };
        (Outcome::Agree, format!("Simulation and exact solution agree {tested}"))
    };
    (verdict.passed, verdict.outcome, verdict.summary) =
        (outcome != Outcome::Disagree, Some(outcome), summary);
}

/// Whether a pair tells of the buffer: the arrivals alone would agree whatever the queue did.
fn tests_buffer(pair: &Pair<'_>) -> bool {
    pair.agreement == Agreement::Agrees
        && pair.is_evidence()
        && pair.estimate.quantity.metric != Metric::Arrivals
}

fn lack_of_evidence(results: &Results, pairs: &[Pair<'_>]) -> Option<&'static str> {
    let is_of_buffer =
        |row: &Row| row.kind == Kind::Estimate && row.quantity.metric != Metric::Arrivals;
    let buffer_was_measured = results.points.iter().flat_map(|point| &point.rows).any(is_of_buffer);
    let relevant =
        || pairs.iter().filter(|pair| !buffer_was_measured || is_of_buffer(pair.estimate));
    let agrees = |pair: &Pair<'_>| pair.agreement == Agreement::Agrees;
    if relevant().next().is_none() {
        Some(
            "No measure of the buffer has both an estimate and an exact value, so there was nothing to compare.",
        )
    } else if relevant().any(|pair| agrees(pair) && pair.is_evidence()) || relevant().all(agrees) {
        None
    } else {
        Some(
            "No estimate is precise enough to test the exact solution: run longer, with --slots, --time or --precision.",
        )
    }
}

/// The worst row of each curve, worst first, and means before the rest.
fn worst_rows(results: &Results, pairs: &[Pair<'_>], agreement: Agreement) -> Vec<String> {
    let mut found: Vec<&Pair<'_>> =
        pairs.iter().filter(|pair| pair.agreement == agreement).collect();
    let is_mean = |pair: &Pair<'_>| pair.estimate.quantity.statistic == Statistic::Mean;
    found.sort_by(|a, b| is_mean(b).cmp(&is_mean(a)).then(b.severity().total_cmp(&a.severity())));
    let mut named = std::collections::BTreeSet::new();
    found.retain(|pair| {
        let (metric, class, statistic, _) = pair.estimate.quantity.key();
        named.insert((metric, class, statistic))
    });
    let describe = |pair: &&Pair<'_>| {
        let Pair { estimate, exact, point, .. } = pair;
        let interval = estimate
            .interval()
            .map(|(low, high)| format!(" ({} to {})", significant(low, 5), significant(high, 5)));
        let (value, exact) = (significant(estimate.value, 5), significant(*exact, 6));
        let place = point.whereabouts(&results.swept);
        format!(
            "{}{place}: simulated {value}{}, exact {exact}.",
            estimate.quantity,
            interval.unwrap_or_default()
        )
    };
    found.iter().take(NAMED).map(describe).collect()
}

/// How sharp the test was, told by the mean that users most often quote.
fn resolution(results: &Results, pairs: &[Pair<'_>]) -> Option<String> {
    let of = |metric| {
        let quantity = Quantity::mean(metric);
        let means =
            || pairs.iter().filter(|pair| tests_buffer(pair) && pair.estimate.quantity == quantity);
        let order = |a: &&Pair<'_>, b: &&Pair<'_>| a.resolution().total_cmp(&b.resolution());
        means().min_by(order).zip(means().max_by(order))
    };
    let (best, worst) = [Metric::Delay, Metric::WaitingTime, Metric::LossRatio]
        .iter()
        .chain(Metric::ALL)
        .find_map(|&metric| of(metric))?;
    let (error, quantity) = (percent(best.resolution()), &best.estimate.quantity);
    let place = best.point.whereabouts(&results.swept);
    Some(if best.resolution() > BLUNT {
        format!(
            "The test is weak: it takes an error of {error} in the {quantity}{place} to show. Run longer."
        )
    } else if std::ptr::eq(best.point, worst.point) {
        format!("An error of {error} in the {quantity}{place} would have shown.")
    } else {
        let (most, there) = (percent(worst.resolution()), worst.point.whereabouts(&results.swept));
        format!(
            "An error of {error} in the {quantity}{place} would have shown, and of {most}{there}."
        )
    })
}

fn untested_points(results: &Results, pairs: &[Pair<'_>]) -> Option<String> {
    let by_point = pairs.chunk_by(|a, b| std::ptr::eq(a.point, b.point));
    let (tested, all) =
        (by_point.filter(|pairs| pairs.iter().any(tests_buffer)).count(), results.points.len());
    (0 < tested && tested < all)
        .then(|| format!("Nothing could be tested at {} of the {all} points.", all - tested))
}

/// A tolerance as a percentage, or as a share if that reads better.
fn tolerance_in_words(tolerance: f64) -> String {
    if tolerance >= 1e-4 {
        format!("{}%", brief(100.0 * tolerance, 6))
    } else {
        brief(tolerance, 6)
    }
}

/// A claim with a tolerance, over all points.
#[derive(Default)]
struct Record {
    rows: usize,
    tested: usize,
    is_simulated: bool,
    is_breached: bool,
}

fn judge_formulas(verdict: &mut Verdict, results: &Results) {
    // By name and tolerance, since claims about different statistics may share a name.
    let mut claims: BTreeMap<(&str, u64), Record> = BTreeMap::new();
    let mut breaches: BTreeMap<(Kind, &str), Vec<(&Point, &Score)>> = BTreeMap::new();
    for point in &results.points {
        for (row, tolerance) in point.rows.iter().filter_map(|row| Some((row, row.tolerance?))) {
            claims.entry((&row.method, tolerance.to_bits())).or_default().rows += 1;
        }
        for score in &point.scores {
            if let Some(tolerance) = score.tolerance {
                let record = claims.entry((&score.method, tolerance.to_bits())).or_default();
                record.tested += score.compared;
                record.is_simulated |= score.against == Kind::Estimate;
                record.is_breached |= score.breach.is_some();
            }
            if score.breach.is_some() {
                breaches.entry((score.kind, &score.method)).or_default().push((point, score));
            }
        }
    }
    let breach = |places: &Vec<(&Point, &Score)>| describe_breach(results, places);
    verdict.details.splice(..0, breaches.values().take(NAMED).filter_map(breach));
    let unbreached = || claims.iter().filter(|(_, record)| !record.is_breached);
    let standing = unbreached()
        .map(|(&(name, tolerance), record)| record.describe(name, f64::from_bits(tolerance)));
    verdict.details.extend(standing.take(NAMED));

    let failed_claims = breaches.keys().filter(|(kind, _)| *kind == Kind::Claim).count();
    let untested = unbreached().filter(|(_, record)| record.tested == 0).count();
    let tally = |number: usize, noun, one, many| {
        (number > 0)
            .then(|| format!("{} {}.", count(number, noun), if number == 1 { one } else { many }))
    };
    let sentences = [
        tally(failed_claims, "claim", "fails", "fail"),
        tally(breaches.len() - failed_claims, "bound", "is broken", "are broken"),
        tally(unbreached().count() - untested, "claim", "stands", "stand"),
        tally(untested, "claim", "could not be tested", "could not be tested"),
        Some(std::mem::take(&mut verdict.summary)).filter(|summary| !summary.is_empty()),
    ];
    verdict.summary = sentences.into_iter().flatten().collect::<Vec<_>>().join(" ");
    verdict.passed &= breaches.is_empty();
}

impl Record {
    fn describe(&self, name: &str, tolerance: f64) -> String {
        let (tolerance, tested) = (tolerance_in_words(tolerance), self.tested);
        let values = if tested == self.rows {
            count(tested, "value")
        } else {
            format!("{tested} of its {} values", self.rows)
        };
        match (tested, self.is_simulated) {
            (0, _) => format!(
                "The claim \"{name}\" has no exact value or precise estimate to be held against."
            ),
            (_, true) => format!(
                "The simulation does not show the claim \"{name}\" to be outside {tolerance} ({values} tested)."
            ),
            (_, false) => format!(
                "The claim \"{name}\" is within {tolerance} of the exact solution ({values} tested)."
            ),
        }
    }
}

fn describe_breach(results: &Results, places: &[(&Point, &Score)]) -> Option<String> {
    let breaches = places.iter().filter_map(|&(point, score)| Some((point, score, score.breach?)));
    let (point, score, breach) = breaches.max_by(|a, b| a.2.size().total_cmp(&b.2.size()))?;
    let name = &score.method;
    let fault = match score.tolerance {
        Some(tolerance) => format!(
            "The claim \"{name}\" is outside its tolerance of {}",
            tolerance_in_words(tolerance)
        ),
        None => format!("The bound \"{name}\" is broken"),
    };
    let quantity = Quantity {
        metric: score.metric,
        class: score.class.clone(),
        statistic: score.statistic,
        at: breach.at,
    };
    let is_exact = point.row(Kind::Exact, &quantity).is_some();
    Some(format!(
        "{fault}: for {quantity}{} it gives {}, and the {} {} ({breach}).",
        point.whereabouts(&results.swept),
        significant(breach.value, 6),
        if is_exact { "exact solution" } else { "simulation" },
        significant(breach.reference, 6),
    ))
}
