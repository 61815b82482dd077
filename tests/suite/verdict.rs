//! The verdict, the scores and `diff`, on rows written by hand.

use serde_json::{Value, json};
use slotq::compare::diff;
use slotq::results::{Lean, Outcome, Results, Score};

use crate::invented::{
    estimate, estimated_curve, exact, exact_curve, point, row, sweep, tail, unseen, with,
};

fn outcome(results: &Results) -> Option<Outcome> {
    results.verdict.as_ref().and_then(|verdict| verdict.outcome)
}

fn with_curves(rows: impl IntoIterator<Item = Value>) -> Results {
    point(exact_curve(60).chain(estimated_curve()).chain(rows))
}

fn only_score(results: &Results) -> &Score {
    let [score] = results.points[0].scores.as_slice() else { panic!("not one score: {results:?}") };
    score
}

fn claim(at: Option<u64>, value: f64, tolerance: f64) -> Value {
    with(row("claim", "mine", at, value), json!({"tolerance": tolerance}))
}

#[test]
fn a_two_percent_error_in_a_well_measured_mean_is_caught_either_way() {
    for (exact_mean, expected) in
        [(1.005, Outcome::Agree), (1.02, Outcome::Disagree), (0.98, Outcome::Disagree)]
    {
        let results = with_curves([estimate(None, 1.0, 0.004), exact(None, exact_mean)]);
        assert_eq!(outcome(&results), Some(expected), "{exact_mean}");
        assert_eq!(results.failed(), expected == Outcome::Disagree);
    }
}

#[test]
fn a_sweep_allows_for_its_many_comparisons_and_names_the_faulty_point() {
    let off_by = |errors: f64| vec![estimate(None, 1.0 + 0.001 * errors, 0.001), exact(None, 1.0)];
    let among_many =
        |errors: f64| sweep((0..1000).map(|index| off_by(if index == 700 { errors } else { 0.0 })));
    assert!(sweep([off_by(4.0)]).failed());
    assert!(!among_many(4.0).failed());
    let verdict = among_many(7.0).verdict.unwrap();
    assert_eq!((verdict.passed, verdict.disagreeing, verdict.compared), (false, 1, 1000));
    assert!(verdict.details[0].starts_with("mean delay at rho = 700"), "{verdict:?}");
}

#[test]
fn a_low_estimate_of_a_far_tail_gets_more_room_than_a_high_one() {
    let against =
        |value: f64| outcome(&point([estimate(Some(9), 1e-6, 2e-7), exact(Some(9), value)]));
    assert_eq!(against(2e-6), Some(Outcome::Agree));
    assert_eq!(against(1e-7), Some(Outcome::Disagree));
}

#[test]
fn nothing_to_compare_is_never_agreement() {
    let of_arrivals = |row| with(row, json!({"metric": "arrivals"}));
    let unreliable = with(row("estimate", "rare", None, 9.0), json!({"status": "unreliable"}));
    for rows in [
        vec![estimate(None, 1.0, 0.001), exact(Some(3), 0.1)],
        vec![estimate(None, 1.0, 0.6), exact(None, 1.0)],
        vec![unreliable, exact(None, 1.0)],
        vec![
            estimate(Some(0), 1.0, 0.0),
            exact(Some(0), 1.0),
            unseen(9, 1e-3),
            exact(Some(9), 1e-4),
        ],
        vec![
            of_arrivals(estimate(None, 1.0, 0.001)),
            of_arrivals(exact(None, 1.0)),
            estimate(None, 3.0, 0.001),
        ],
    ] {
        let results = point(rows.clone());
        assert_eq!(
            (outcome(&results), results.failed()),
            (Some(Outcome::Inconclusive), false),
            "{rows:?}"
        );
    }
    assert_eq!(point(estimated_curve()).verdict, None);
    assert_eq!(point(exact_curve(9)).verdict, None);
}

#[test]
fn an_exact_value_far_above_an_unseen_event_is_doubted_and_a_common_one_is_rejected() {
    let against = |value: f64| outcome(&with_curves([unseen(100, 2e-7), exact(Some(100), value)]));
    assert_eq!(against(1e-6), Some(Outcome::Agree));
    assert_eq!(against(1e-3), Some(Outcome::Inconclusive));
    // All 64 replications miss an event of chance 0.4 once in 1e14 runs.
    assert_eq!(against(0.4), Some(Outcome::Disagree));
}

#[test]
fn an_event_that_was_seen_cannot_be_all_but_impossible() {
    let seen_once = with(unseen(100, 2e-7), json!({"value": 1e-8}));
    assert!(!with_curves([seen_once.clone(), exact(Some(100), 1e-10)]).failed());
    assert!(with_curves([seen_once, exact(Some(100), 1e-20)]).failed());
}

#[test]
fn a_value_fixed_by_the_model_must_match_up_to_rounding() {
    let against = |value: f64| outcome(&point([estimate(None, 0.0, 0.0), exact(None, value)]));
    assert_eq!(against(1e-15), Some(Outcome::Agree));
    assert_eq!(against(1e-4), Some(Outcome::Disagree));
}

#[test]
fn a_quantile_is_judged_by_the_simulated_curve() {
    let quantile = |row| with(row, json!({"statistic": "quantile", "at": 1e-3}));
    let simulated =
        quantile(with(row("estimate", "simulation", None, 9.0), json!({"low": 9.0, "high": 9.0})));
    let against =
        |value: f64| with_curves([simulated.clone(), quantile(exact(None, value))]).failed();
    assert_eq!([8.0, 9.0, 10.0].map(against), [true, false, true]);
}

#[test]
fn a_score_tells_the_side_and_from_where_a_formula_is_close() {
    // The error is 2^-x: 6.25% at 4, and 0.78% at 7.
    for (sign, lean) in [(1.0, Lean::Safe), (-1.0, Lean::Optimistic)] {
        let formula = (1..=30)
            .map(|x| row("approximation", "pole", Some(x), tail(x) * (1.0 + sign * 2.0 * tail(x))));
        let results = with_curves(formula);
        let score = only_score(&results);
        assert_eq!(
            (score.lean, score.worst.at, score.worst.error),
            (lean, Some(1.0), Some(sign * 0.5))
        );
        let stretches = [score.within_10_percent, score.within_1_percent]
            .map(|stretch| stretch.map(|s| (s.from, s.to)));
        assert_eq!(stretches, [Some((4.0, None)), Some((7.0, None))]);
        assert!(!results.failed(), "a poor approximation is no failure");
    }
}

#[test]
fn a_simulation_vouches_for_a_formula_only_as_far_as_it_is_precise() {
    let results = point(estimated_curve().chain((0..=40).map(|x| claim(Some(x), tail(x), 0.01))));
    // Twice the relative standard error, 2 (1e8 tail)^-1/2, is 0.9% at 10 and 1.3% at 11.
    assert_eq!(
        only_score(&results).within_1_percent.map(|s| (s.from, s.to)),
        Some((0.0, Some(10.0)))
    );
    assert_eq!((only_score(&results).lean, results.failed()), (Lean::Neither, false));
}

#[test]
fn a_claim_fails_only_when_shown_to_be_outside_its_tolerance() {
    let fails = |reference: Value, value: f64| point([reference, claim(None, value, 0.1)]).failed();
    assert_eq!(
        [0.89, 0.91, 1.09, 1.11].map(|value| fails(exact(None, 1.0), value)),
        [true, false, false, true]
    );
    assert_eq!(
        [0.8, 0.89, 1.11, 1.2].map(|value| fails(estimate(None, 1.0, 0.01), value)),
        [true, false, false, true]
    );
    let untested = point([unseen(50, 1e-7), claim(Some(50), 1e-9, 0.1)]).verdict.unwrap();
    assert_eq!(
        (untested.passed, untested.summary.as_str()),
        (true, "1 claim could not be tested.")
    );
}

#[test]
fn a_broken_bound_fails_and_a_tight_one_does_not() {
    let fails = |side: &str, value: f64| {
        point([
            exact(Some(80), 1e-25),
            with(row("bound", "b", Some(80), value), json!({"side": side})),
        ])
        .failed()
    };
    assert_eq!(
        [0.99e-25, 1e-25 - 1e-35, 1.0].map(|value| fails("upper", value)),
        [true, false, false]
    );
    assert_eq!(
        [0.0, 1e-25 + 1e-35, 1.01e-25].map(|value| fails("lower", value)),
        [false, false, true]
    );
}

#[test]
fn diff_allows_estimates_their_chance_and_exact_rows_their_tolerance() {
    let result = |mean: f64, far: f64| point([estimate(None, mean, 0.001), exact(Some(90), far)]);
    let changed = |mean, far, tolerance| -> Vec<String> {
        let diff = diff(&result(1.0, 1e-28), &result(mean, far), tolerance).unwrap();
        diff.differences.iter().map(|difference| difference.quantity.to_string()).collect()
    };
    assert_eq!(changed(1.004, 1.000_000_1e-28, 1e-6), [""; 0]);
    assert_eq!(changed(1.006, 1e-28, 1e-6), ["mean delay"]);
    assert_eq!(changed(1.0, 1.001e-28, 1e-6), ["P(delay > 90)"]);
    assert_eq!(changed(1.0, 1.001e-28, 1e-2), [""; 0]);
}

#[test]
fn diff_misses_lost_rows_and_points_but_welcomes_new_ones() {
    let points = |number: usize, last: u64| sweep(vec![exact_curve(last).collect(); number]);
    assert!(!diff(&points(2, 5), &points(3, 9), 1e-6).unwrap().differs());
    let lost = diff(&points(3, 9), &points(2, 5), 1e-6).unwrap();
    assert_eq!((lost.differences.len(), lost.missing_points), (8, vec!["rho = 2".to_owned()]));
    let error = diff(&point(exact_curve(5)), &point(estimated_curve()), 1e-6).unwrap_err();
    assert!(error.to_string().contains("no row in common"));
}
