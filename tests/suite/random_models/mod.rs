//! Random small models of every kind: simulation and exact solution must agree, and each must obey
//! Little's law and the balance of packets in and out.
//!
//! The verdict rejects a correct model in at most 1 run of 100. A model fails here when three runs with
//! different seeds all reject it, so the false-alarm rate is at most 1e-6 for each model.

mod dice;
mod laws;

pub use dice::{draw, draw_with_rules};
pub use laws::Laws;

use std::collections::BTreeMap;
use std::ops::Range;

use slotq::Study;
use slotq::model::{Discipline, Model, Preemption};
use slotq::results::{Kind, Metric, Outcome, Quantity};
use slotq::scenario::Scenario;

const SLOTS: u64 = 1_000_000;

/// What one model's run has checked.
struct Checked {
    /// The method of the exact mean delay, if the simulation was found to agree with the solution.
    method: Option<String>,
    /// Estimates that were held against their exact value.
    values: usize,
    laws: usize,
}

/// What was checked, or what is wrong.
fn compare(text: &str, model: &Model, seed: u64) -> Result<Checked, String> {
    let scenario =
        Scenario::parse(&format!("{text}run = {{ seed = {seed}, slots = {SLOTS} }}")).unwrap();
    let results = Study::new(scenario).compare().map_err(|error| error.to_string())?;
    let (point, verdict) = (&results.points[0], results.verdict.as_ref().unwrap());
    let [exact, estimated] = [Kind::Exact, Kind::Estimate].map(|kind| Laws::of(model, point, kind));
    let mut faults = [exact.broken, estimated.broken].concat();
    let doubts = point
        .omissions
        .iter()
        .filter(|omission| omission.kind == Kind::Exact && omission.reason.contains("withheld"));
    faults.extend(doubts.map(|omission| format!("{}: {}", omission.what, omission.reason)));
    if !verdict.passed {
        faults.extend([&verdict.summary].into_iter().chain(&verdict.details).cloned());
    }
    if !faults.is_empty() {
        return Err(faults.join("\n"));
    }
    let delay = point.row(Kind::Exact, &Quantity::mean(Metric::Delay));
    let method =
        delay.filter(|_| verdict.outcome == Some(Outcome::Agree)).map(|row| row.method.clone());
    Ok(Checked { method, values: verdict.compared, laws: exact.checked + estimated.checked })
}

const RULES: [&str; 7] = [
    "priority",
    "preemption",
    "lcfs",
    "available",
    "patience",
    "class capacity",
    "system_capacity",
];

/// Those of [`RULES`] that have an effect in `model`.
fn rules(model: &Model) -> Vec<&'static str> {
    let (buffer, classes) = (model.buffer(), model.classes());
    let has = [
        classes.iter().any(|class| class.priority != classes[0].priority),
        buffer.preemption == Preemption::Resume,
        buffer.discipline == Discipline::Lcfs,
        buffer.available.is_some(),
        classes.iter().any(|class| class.patience.is_some()),
        classes.iter().any(|class| class.capacity.is_some()),
        buffer.system_capacity.is_some(),
    ];
    RULES.into_iter().zip(has).filter(|(_, has)| *has).map(|(rule, _)| rule).collect()
}

/// How many models were found to agree: with each rule, with each pair of rules, and by each method.
type Agreeing = BTreeMap<String, usize>;

fn check(draw: fn(u64) -> (String, Model), seeds: Range<u64>) -> Agreeing {
    let (mut agreeing, mut failed) = (Agreeing::new(), Vec::new());
    let (mut models, mut values, mut laws, mut repeated) = (0, 0, 0, 0);
    for seed in seeds.clone() {
        let (text, model) = draw(seed);
        let run = |attempt| compare(&text, &model, 3 * seed + attempt);
        match run(0).inspect_err(|_| repeated += 1).or_else(|_| run(1)).or_else(|_| run(2)) {
            Ok(checked) => {
                (values, laws) = (values + checked.values, laws + checked.laws);
                let Some(method) = checked.method else { continue };
                let rules = rules(&model);
                let pairs = (0..rules.len()).flat_map(|a| (0..a).map(move |b| (b, a)));
                let pairs = pairs.map(|(a, b)| format!("{} and {}", rules[a], rules[b]));
                for key in rules.iter().map(ToString::to_string).chain(pairs).chain([method]) {
                    *agreeing.entry(key).or_default() += 1;
                }
                models += 1;
            }
            Err(fault) => {
                println!("model {seed}:\n{text}{fault}\n");
                failed.push(seed);
            }
        }
    }
    let count = seeds.count();
    println!(
        "of {count} models {models} agree, {} fail, and {repeated} were run again; \
         {values} values and {laws} laws were checked\n{agreeing:#?}",
        failed.len()
    );
    assert!(failed.is_empty(), "the models {failed:?} fail");
    assert!(
        models >= count * 3 / 4,
        "only {models} of {count} models were solved and found to agree"
    );
    assert!(
        values >= 50 * count && laws >= 6 * count,
        "only {values} values and {laws} laws were checked"
    );
    agreeing
}

/// Each rule and each method must be in `each` agreeing models, and each pair of rules in `each_pair`.
fn check_rules(seeds: Range<u64>, each: usize, each_pair: usize) {
    let agreeing = check(draw_with_rules, seeds);
    let demand = |key: &str, least: usize| {
        let models = agreeing.get(key).copied().unwrap_or(0);
        assert!(models >= least, "only {models} models with {key} were found to agree");
    };
    for (place, rule) in RULES.iter().enumerate() {
        demand(rule, each);
        RULES[..place].iter().for_each(|other| demand(&format!("{other} and {rule}"), each_pair));
    }
    ["first passage", "virtual waiting time", "packet chain"]
        .iter()
        .for_each(|method| demand(method, each));
}

#[test]
fn random_models_agree_with_their_simulation() {
    check(draw, 0..24);
}

#[test]
fn random_rules_agree_with_their_simulation() {
    check_rules(0..40, 2, 0);
}

#[test]
#[ignore = "long: simulates and solves 3,000 random models"]
fn thousands_of_random_models_agree_with_their_simulation() {
    check(draw, 24..3024);
}

#[test]
#[ignore = "long: simulates and solves 1,000 random models with rules of service"]
fn every_pair_of_rules_agrees_with_its_simulation() {
    check_rules(40..1040, 30, 5);
}
