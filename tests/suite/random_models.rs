//! Random small models of every kind: simulation and exact solution must agree, and each must obey
//! Little's law and the balance of packets in and out.
//!
//! The verdict rejects a correct model in at most 1 run of 100. A model fails here when three runs with
//! different seeds all reject it, so the false-alarm rate is at most 1e-6 for each model.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Dxsm;
use slotq::Study;
use slotq::model::Model;
use slotq::results::{Kind, Metric, Outcome, Point, Quantity};
use slotq::scenario::Scenario;

const SLOTS: u64 = 1_000_000;

/// Roughly the most states that the sources and the servers may have together.
const LARGEST: usize = 60;

/// With their phases.
const DURATIONS: [(&str, usize); 10] = [
    ("1", 1),
    ("2", 2),
    ("3", 3),
    ("{ dist = 'geometric', mean = 1.5 }", 1),
    ("{ dist = 'geometric', mean = 4 }", 1),
    ("{ dist = 'uniform', max = 3 }", 3),
    ("{ dist = 'pmf', values = [1, 3], p = [0.8, 0.2] }", 3),
    ("{ dist = 'negative_binomial', r = 2, mean = 2.5 }", 2),
    ("{ dist = 'phase_type', initial = [0.6, 0.4], matrix = [[0.2, 0.3], [0.1, 0.4]] }", 2),
    ("{ dist = 'mixture', weights = [0.8, 0.2], of = [1, { dist = 'geometric', mean = 3 }] }", 2),
];

/// The ways to put `copies` in so many states.
fn arrangements(copies: usize, states: usize) -> usize {
    (1..=copies).fold(1, |ways, k| ways * (states - 1 + k) / k)
}

struct Dice(Pcg64Dxsm);

impl Dice {
    fn roll(&mut self, sides: usize) -> usize {
        self.0.random_range(0..sides)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.0).unwrap()
    }

    fn list(&mut self, length: usize, mut item: impl FnMut(&mut Self) -> String) -> String {
        format!("[{}]", (0..length).map(|_| item(self)).collect::<Vec<_>>().join(", "))
    }

    fn batch(&mut self) -> String {
        let p = self.pick(&[0.05, 0.1, 0.2, 0.4]);
        match self.roll(10) {
            0 => format!("{{ dist = 'poisson', mean = {p} }}"),
            1 => format!("{{ dist = 'geometric', mean = {p} }}"),
            2 => format!("{{ dist = 'binomial', n = 3, p = {p} }}"),
            3 => format!(
                "{{ dist = 'pmf', values = [0, {}], p = [{}, {p}] }}",
                2 + self.roll(3),
                1.0 - p
            ),
            4 => format!("{{ dist = 'clumped', mean = {p}, factor = 1.2 }}"),
            5 => format!("{{ dist = 'negative_binomial', r = 2.5, mean = {p} }}"),
            6 => self.pick(&["1", "2", "{ dist = 'uniform', min = 1, max = 3 }"]).into(),
            _ => format!("{{ dist = 'bernoulli', p = {p} }}"),
        }
    }

    fn batch_or_silence(&mut self) -> String {
        if self.roll(3) == 0 { "0".into() } else { self.batch() }
    }

    /// A ring through all states keeps the chain irreducible; without other moves it is periodic.
    fn transitions(&mut self, states: usize) -> Vec<Vec<f64>> {
        let is_periodic = self.roll(6) == 0;
        let row = |from: usize| {
            let mut weight = |to| {
                let extra = if is_periodic {
                    0
                } else {
                    self.pick(if to == from { &[0, 2, 8] } else { &[0, 0, 1] })
                };
                f64::from(extra + u8::from(to == (from + 1) % states))
            };
            let weights: Vec<f64> = (0..states).map(&mut weight).collect();
            weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect()
        };
        (0..states).map(row).collect()
    }

    /// A chain's moves, shared out among `parts` matrices; the first gets most.
    fn split(&mut self, states: usize, parts: usize) -> Vec<Vec<Vec<f64>>> {
        let mut matrices = vec![vec![vec![0.0; states]; states]; parts];
        for (from, row) in self.transitions(states).into_iter().enumerate() {
            for (to, p) in row.into_iter().enumerate() {
                for share in [0.125, 0.125, 0.75] {
                    let part = if share > 0.5 && self.roll(4) > 0 { 0 } else { self.roll(parts) };
                    matrices[part][from][to] += share * p;
                }
            }
        }
        matrices
    }

    fn own_service(&mut self, by_class: bool) -> String {
        if by_class { format!(", service = {}", self.pick(&DURATIONS).0) } else { String::new() }
    }

    /// A source, and roughly its phases.
    fn source(&mut self, name: usize, by_class: bool) -> (String, usize) {
        let (states, count) = (2 + self.roll(2), self.pick(&[1, 1, 1, 2, 3]));
        let ([on, off], of) =
            ([self.pick(&DURATIONS), self.pick(&DURATIONS)], |states| arrangements(count, states));
        let (keys, phases) = match self.roll(9) {
            0 => (format!("'iid', batch = {}", self.batch()), 1),
            1 => {
                let batch = self.list(states, Self::batch_or_silence);
                (
                    format!(
                        "'modulated', transitions = {:?}, batch = {batch}",
                        self.transitions(states)
                    ),
                    of(states),
                )
            }
            2 => {
                let batch = self.list(2, |dice| dice.list(2, Self::batch_or_silence));
                (
                    format!(
                        "'modulated', transitions = {:?}, batch = {batch}",
                        self.transitions(2)
                    ),
                    of(2),
                )
            }
            3 => (format!("'dbmap', matrices = {:?}", self.split(states, 3)), of(states)),
            4 => (
                format!("'ibp', rate = {}, burst_factor = {states}", self.pick(&[0.05, 0.15, 0.3])),
                of(2),
            ),
            5 => (
                format!("'onoff', on = {}, off = {}, batch = {}", on.0, off.0, self.batch()),
                of(on.1 + off.1),
            ),
            6 => {
                let (starts, most) = self
                    .pick(&[("'poisson', mean = 0.08", 20), ("'bernoulli', p = 0.15", count + 1)]);
                let ((length, phases), is_bounded) =
                    (on, !on.0.contains("mean") && !on.0.contains("matrix"));
                let keys = format!("'train', starts = {{ dist = {starts} }}, length = {length}");
                (keys, if is_bounded { most } else { 20 }.pow(phases as u32))
            }
            7 => {
                let (length, phases) = self.pick(&[
                    ("2", 3),
                    ("{ dist = 'uniform', max = 3 }", 6),
                    (DURATIONS[3].0, 10),
                ]);
                let (transitions, starts) =
                    (self.transitions(2), "[{ dist = 'bernoulli', p = 0.3 }, 0]");
                (
                    format!(
                        "'train', transitions = {transitions:?}, starts = {starts}, length = {length}"
                    ),
                    of(2) * count * phases,
                )
            }
            _ => {
                let [a, b] = ["a", "b"].map(|class| format!("'{class}{name}'"));
                let lists = ["".into(), a.clone(), format!("{b}, {a}"), format!("{a}, {b}, {b}")];
                let batches = lists.iter().zip(self.split(states, 4));
                let batches: String = batches
                    .map(|(list, matrix)| format!("{{ packets = [{list}], matrix = {matrix:?} }},"))
                    .collect();
                let classes = [a, b]
                    .map(|class| format!("{{ name = {class}{} }}", self.own_service(by_class)))
                    .join(", ");
                let keys =
                    format!("'marked', count = {count}, class = [{classes}], batch = [{batches}]");
                return (format!("  {{ type = {keys} }},\n"), of(states));
            }
        };
        (format!("  {{ type = {keys}, count = {count}{} }},\n", self.own_service(by_class)), phases)
    }

    /// A scenario, and roughly its states.
    fn scenario(&mut self) -> (String, usize) {
        let by_class = self.roll(6) == 0;
        let servers = if by_class { 1 } else { self.pick(&[1, 1, 2, 3, 4]) };
        let capacity = if by_class || self.roll(2) == 0 {
            String::new()
        } else {
            format!(", capacity = {}", self.pick(&[1, 2, 5, 12]))
        };
        let (service, stages) =
            if self.roll(4) == 0 { DURATIONS[0] } else { self.pick(&DURATIONS) };
        let (order, discipline) =
            (self.pick(&["ao", "foc"]), self.pick(&["fcfs", "fcfs", "fcfs", "lcfs"]));
        let (sources, phases): (String, Vec<_>) =
            (0..self.pick(&[1, 1, 2, 2, 3])).map(|name| self.source(name, by_class)).unzip();
        // Asking for the metrics that are given on request changes the simulator's engine.
        let all: Vec<_> = Metric::ALL.iter().map(|metric| metric.name()).collect();
        let measure = if self.roll(2) == 0 {
            format!("measure = {{ metrics = {all:?} }}\n")
        } else {
            String::new()
        };
        let text = format!(
            "buffer = {{ servers = {servers}{capacity}, service = {service}, order = '{order}', discipline = '{discipline}' }}\n\
             {measure}source = [\n{sources}]\n"
        );
        (text, phases.iter().product::<usize>() * arrangements(servers, stages))
    }
}

/// A valid scenario whose load lets a short run see the steady state.
pub fn draw(seed: u64) -> (String, Model) {
    let mut dice = Dice(Pcg64Dxsm::seed_from_u64(seed));
    loop {
        let (text, states) = dice.scenario();
        if states <= LARGEST
            && let Ok(case) = Scenario::parse(&text).and_then(|scenario| scenario.case())
        {
            let most = if case.model.buffer().capacity.is_some() { 1.5 } else { 0.85 };
            if (0.15..most).contains(&case.model.load()) {
                return (text, case.model);
            }
        }
    }
}

/// What breaks Little's law or the balance of packets, beyond the errors that the rows admit to.
fn broken_laws(model: &Model, point: &Point, kind: Kind) -> Vec<String> {
    let named = model.classes().iter().filter(|_| model.classes().len() > 1);
    let flows =
        named.map(|class| (Some(&*class.name), class.rate)).chain([(None, model.arrival_rate())]);
    let mut broken = Vec::new();
    for (class, offered) in flows {
        // The least and the greatest value that a mean may have: five standard errors each way.
        let mean = |metric| {
            let row = point
                .row(kind, &Quantity::mean(metric).of(class))
                .filter(|row| row.status.is_none())?;
            let error = 5.0 * row.standard_error.unwrap_or(0.0) + 1e-6 * row.value;
            Some([row.value - error, row.value + error])
        };
        let loss = if model.buffer().capacity.is_some() {
            mean(Metric::LossRatio)
        } else {
            Some([0.0; 2])
        };
        let Some([least, most]) = loss else { continue };
        let accepted = [offered * (1.0 - most), offered * (1.0 - least)];
        let service =
            model.classes().iter().filter(|own| class.is_none_or(|name| name == own.name));
        let service = service.map(|own| own.rate * own.service.mean()).sum::<f64>() / offered;
        let busy = mean(Metric::SystemContent)
            .zip(mean(Metric::QueueContent))
            .map(|(all, queue)| [all[0] - queue[1], all[1] - queue[0]]);
        for (law, time, held) in [
            ("Little's law in the system", mean(Metric::Delay), mean(Metric::SystemContent)),
            ("Little's law in the queue", mean(Metric::WaitingTime), mean(Metric::QueueContent)),
            ("the balance of packets", Some([service; 2]), busy),
        ] {
            if time.zip(held).is_some_and(|(time, held)| {
                accepted[0] * time[0] > held[1] || accepted[1] * time[1] < held[0]
            }) {
                broken.push(format!(
                    "{law}, {kind:?} of {class:?}: {accepted:?} for {time:?} against {held:?}"
                ));
            }
        }
    }
    broken
}

/// Whether the two were found to agree, or what is wrong.
fn compare(text: &str, model: &Model, seed: u64) -> Result<bool, String> {
    let scenario =
        Scenario::parse(&format!("{text}run = {{ seed = {seed}, slots = {SLOTS} }}")).unwrap();
    let results = Study::new(scenario).compare().map_err(|error| error.to_string())?;
    let (point, verdict) = (&results.points[0], results.verdict.as_ref().unwrap());
    let mut faults =
        [Kind::Exact, Kind::Estimate].map(|kind| broken_laws(model, point, kind)).concat();
    let doubts = point
        .omissions
        .iter()
        .filter(|omission| omission.kind == Kind::Exact && omission.reason.contains("withheld"));
    faults.extend(doubts.map(|omission| format!("{}: {}", omission.what, omission.reason)));
    if !verdict.passed {
        faults.extend([&verdict.summary].into_iter().chain(&verdict.details).cloned());
    }
    let is_solved = point
        .rows
        .iter()
        .any(|row| row.kind == Kind::Exact && row.quantity.metric != Metric::Arrivals);
    if faults.is_empty() {
        Ok(is_solved && verdict.outcome == Some(Outcome::Agree))
    } else {
        Err(faults.join("\n"))
    }
}

fn check(seeds: std::ops::Range<u64>) {
    let (mut agreeing, mut repeated, mut failed) = (0, 0, Vec::new());
    for seed in seeds.clone() {
        let (text, model) = draw(seed);
        let run = |attempt| compare(&text, &model, 3 * seed + attempt);
        match run(0).inspect_err(|_| repeated += 1).or_else(|_| run(1)).or_else(|_| run(2)) {
            Ok(agrees) => agreeing += u64::from(agrees),
            Err(fault) => {
                println!("model {seed}:\n{text}{fault}\n");
                failed.push(seed);
            }
        }
    }
    let count = seeds.end - seeds.start;
    println!(
        "of {count} models {agreeing} agree, {} fail, and {repeated} were run again",
        failed.len()
    );
    assert!(failed.is_empty(), "the models {failed:?} fail");
    assert!(
        agreeing >= count * 3 / 4,
        "only {agreeing} of {count} models were solved and found to agree"
    );
}

#[test]
fn random_models_agree_with_their_simulation() {
    check(0..24);
}

#[test]
#[ignore = "long: simulates and solves 3,000 random models"]
fn thousands_of_random_models_agree_with_their_simulation() {
    check(24..3024);
}
