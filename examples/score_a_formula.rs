//! Scores an approximation that is written in Rust: `cargo run --example score_a_formula`.

use std::sync::Arc;

use slotq::scenario::{Scenario, Value};
use slotq::{Error, Study, report};

const SCENARIO: &str = r#"
    source = [{ type = "ibp", count = 16, rate = 0.05, burst_factor = 10 }]
    measure = { at = [20, 100], metrics = ["queue_content"] }
"#;

fn main() -> Result<(), Error> {
    let formula = Value::Function(Arc::new(|thresholds, model| {
        thresholds.iter().map(|x| model["load"] * model["dominant_pole"].powf(-x)).collect()
    }));
    let mut scenario = Scenario::parse(SCENARIO)?;
    scenario.add_claim(&Value::table([
        ("name", "load times geometric".into()),
        ("metric", "queue_content".into()),
        ("statistic", "ccdf".into()),
        ("formula", formula),
    ]))?;
    let results = Study::new(scenario).slots(10_000_000).compare()?;
    println!("{}", report::terminal(&results, false));
    Ok(())
}
