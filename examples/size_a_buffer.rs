//! Finds the least buffer for a loss ratio, by every method: `cargo run --example size_a_buffer`.

use slotq::scenario::Scenario;
use slotq::{Error, Question, Study, report};

const SCENARIO: &str = r#"
    buffer = { servers = 2 }
    source = [{ type = "mmbp", count = 8, rate = 0.2, scv = 4, correlation = 0.1 }]
"#;

fn main() -> Result<(), Error> {
    let question = Question::new("capacity=1..2000", "loss_ratio < 1e-9");
    let found = Study::new(Scenario::parse(SCENARIO)?).dimension(&question)?;
    println!("{}", report::dimension::terminal(&found, false));
    Ok(())
}
