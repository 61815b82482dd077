//! Scenarios that a program builds in memory.

use std::sync::Arc;

use slotq::results::Kind;
use slotq::scenario::{Scenario, Value};
use slotq::{Error, Study};

fn numbers(values: &[f64]) -> Value {
    Value::Numbers(values.into())
}

fn scenario(second_row: &[f64], more: Vec<(&str, Value)>) -> Value {
    let source = Value::table([
        ("name", "say \"hi\"\\".into()),
        ("type", "modulated".into()),
        ("transitions", Value::List(vec![numbers(&[0.8, 0.2]), numbers(second_row)])),
        ("batch", Value::List(vec![2.into(), 0.into()])),
    ]);
    Value::table([("source", Value::List(vec![source]))].into_iter().chain(more))
}

#[test]
fn the_text_means_the_same() {
    let more =
        vec![("title", "two\nlines".into()), ("buffer", Value::table([("servers", 2.into())]))];
    let built = Scenario::from_value(&scenario(&[0.1, 0.9], more)).unwrap();
    let read = Scenario::parse(built.text()).unwrap();
    assert_eq!(built.case().unwrap().model, read.case().unwrap().model);
    assert_eq!(read.title(), Some("two\nlines"));
}

#[test]
fn errors_and_warnings_name_the_path_of_their_key() {
    let key = |value: Value| match Scenario::from_value(&value).and_then(|built| built.case()) {
        Err(Error::Input(error)) => error.key().map(str::to_owned),
        other => panic!("{other:?}"),
    };
    assert_eq!(key(scenario(&[0.1, -0.9], vec![])).unwrap(), "source[0].transitions[1][1]");
    let misspelt = vec![("buffer", Value::table([("server", 2.into())]))];
    assert_eq!(key(scenario(&[0.1, 0.9], misspelt)).unwrap(), "buffer.server");
    assert_eq!(key(Value::List(vec![])), None);
    assert_eq!(key((0..100).fold(1.into(), |inner, _| Value::List(vec![inner]))), None);
    let idle = vec![("buffer", Value::table([("order", "foc".into())]))];
    let warnings = Scenario::from_value(&scenario(&[0.1, 0.9], idle)).unwrap().warnings();
    assert!(warnings[0].message.starts_with("buffer.order: "), "{warnings:?}");
}

/// With geometric batches, P(system_content > x) = load^(x + 1).
#[test]
fn a_function_is_judged_like_a_formula() {
    let fails = |power: f64| {
        let text = "source = { type = 'iid', batch = { dist = 'geometric', mean = 0.5 } }";
        let mut scenario = Scenario::parse(text).unwrap();
        let formula = Value::Function(Arc::new(move |thresholds, figures| {
            thresholds.iter().map(|x| figures["load"].powf(x + power)).collect()
        }));
        let keys = [
            ("metric", "system_content".into()),
            ("statistic", "ccdf".into()),
            ("formula", formula),
            ("tolerance", 1e-3.into()),
        ];
        scenario.add_claim(&Value::table(keys)).unwrap();
        let results = Study::new(scenario).solve().unwrap();
        assert!(results.points[0].rows.iter().filter(|row| row.kind == Kind::Claim).count() > 20);
        results.failed()
    };
    assert_eq!([1.0, 1.1].map(fails), [false, true]);
}
