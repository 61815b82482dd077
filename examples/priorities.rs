//! Builds a model in code, and compares FCFS with priority for voice: `cargo run --example priorities`.

use slotq::model::{Buffer, Distribution, Measure, Metric, Model, Source};
use slotq::results::{Kind, Quantity};
use slotq::{Error, Study};

fn main() -> Result<(), Error> {
    for (rule, priority) in [("FCFS", 0), ("voice first", -1)] {
        let voice = Source::ibp(0.05, 4.0, 4.0)?.count(6)?.named("voice").priority(priority);
        let data = Source::iid(Distribution::poisson(0.15)?).named("data");
        let sources = vec![voice, data.service(Distribution::constant(3))?];
        let results =
            Study::of_model(Model::new(Buffer::default(), sources)?, Measure::default()).solve()?;
        for class in ["voice", "data"] {
            let delay = Quantity::mean(Metric::Delay).of(Some(class));
            if let Some(row) = results.points[0].row(Kind::Exact, &delay) {
                println!("{rule}: {delay} is {:.4} slots", row.value);
            }
        }
    }
    Ok(())
}
