//! Random scenarios.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Dxsm;
use slotq::model::Model;
use slotq::results::Metric;
use slotq::scenario::Scenario;

/// Roughly the most states that the sources and the servers may have together.
const LARGEST: usize = 60;
/// The same for the sources and the link under rules of service, whose chains list the packets too.
const LARGEST_WITH_RULES: usize = 6;

const PATIENCES: [&str; 7] = [
    "0",
    "1",
    "3",
    "{ dist = 'uniform', min = 0, max = 2 }",
    "{ dist = 'geometric', mean = 2 }",
    "{ dist = 'geometric', mean = 5 }",
    "{ dist = 'negative_binomial', r = 2, mean = 3 }",
];

/// Which keys the classes of a scenario may have of their own.
#[derive(Clone, Copy, Default)]
struct ClassKeys {
    service: bool,
    priority: bool,
    capacity: bool,
    patience: bool,
}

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

    fn class_keys(&mut self, has: ClassKeys) -> String {
        let mut keys = String::new();
        if has.service {
            keys += &format!(", service = {}", self.pick(&DURATIONS).0);
        }
        if has.priority {
            keys += &format!(", priority = {}", self.roll(3));
        }
        if has.capacity && self.roll(2) == 0 {
            keys += &format!(", capacity = {}", 1 + self.roll(2));
        }
        if has.patience && self.roll(4) > 0 {
            keys += &format!(", patience = {}", self.pick(&PATIENCES));
        }
        keys
    }

    /// A source, and roughly its phases.
    fn source(&mut self, name: usize, has: ClassKeys) -> (String, usize) {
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
                    .map(|class| format!("{{ name = {class}{} }}", self.class_keys(has)))
                    .join(", ");
                let keys =
                    format!("'marked', count = {count}, class = [{classes}], batch = [{batches}]");
                return (format!("  {{ type = {keys} }},\n"), of(states));
            }
        };
        (format!("  {{ type = {keys}, count = {count}{} }},\n", self.class_keys(has)), phases)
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
        let has = ClassKeys { service: by_class, ..ClassKeys::default() };
        let (sources, phases): (String, Vec<_>) =
            (0..self.pick(&[1, 1, 2, 2, 3])).map(|name| self.source(name, has)).unzip();
        let measure = self.measure();
        let text = format!(
            "buffer = {{ servers = {servers}{capacity}, service = {service}, order = '{order}', discipline = '{discipline}' }}\n\
             {measure}source = [\n{sources}]\n"
        );
        (text, phases.iter().product::<usize>() * arrangements(servers, stages))
    }

    /// Asking for the metrics that are given on request changes the simulator's engine.
    fn measure(&mut self) -> String {
        let all: Vec<_> = Metric::ALL.iter().map(|metric| metric.name()).collect();
        if self.roll(2) == 0 {
            format!("measure = {{ metrics = {all:?} }}\n")
        } else {
            String::new()
        }
    }

    /// A process for the servers that work, and its phases.
    fn available(&mut self, servers: usize) -> (String, usize) {
        let some = format!("{{ dist = 'binomial', n = {servers}, p = 0.75 }}");
        let (keys, phases) = match self.roll(5) {
            0 => (format!("'iid', batch = {some}"), 1),
            1 => (format!("'iid', batch = {{ dist = 'poisson', mean = {servers} }}"), 1),
            2 => {
                let (transitions, low) = (self.transitions(2), self.pick(&["0", &some]));
                (
                    format!(
                        "'modulated', transitions = {transitions:?}, batch = [{servers}, {low}]"
                    ),
                    2,
                )
            }
            3 => (format!("'onoff', on = {}, off = 2, batch = {servers}", DURATIONS[4].0), 3),
            _ => (format!("'ibp', count = {servers}, rate = 0.7, burst_factor = 2"), servers + 1),
        };
        (format!(", available = {{ type = {keys} }}"), phases)
    }

    /// A scenario with rules of service, and roughly the phases of its sources and its link.
    fn scenario_with_rules(&mut self) -> (String, usize) {
        let [service, priority, capacity, patience] =
            [3, 2, 4, 3].map(|sides| self.roll(sides) == 0);
        let has = ClassKeys { service, priority, capacity, patience };
        let servers = self.pick(&[1, 1, 1, 2, 2, 3]);
        let limit = match self.roll(5) {
            0 | 1 => format!(", capacity = {}", 1 + self.roll(4)),
            2 => format!(", system_capacity = {}", servers + self.roll(3)),
            _ => String::new(),
        };
        let (available, links) =
            if self.roll(3) == 0 { self.available(servers) } else { (String::new(), 1) };
        let service = if self.roll(3) == 0 { "1" } else { self.pick(&DURATIONS).0 };
        let (order, discipline, preemption) = (
            self.pick(&["ao", "foc"]),
            self.pick(&["fcfs", "fcfs", "lcfs"]),
            self.pick(&["none", "resume"]),
        );
        let (sources, phases): (String, Vec<_>) =
            (0..self.pick(&[1, 2, 2, 2, 3])).map(|name| self.source(name, has)).unzip();
        let text = format!(
            "buffer = {{ servers = {servers}{limit}, service = {service}, order = '{order}', \
             discipline = '{discipline}', preemption = '{preemption}'{available} }}\n{}source = [\n{sources}]\n",
            self.measure()
        );
        (text, links * phases.iter().product::<usize>())
    }
}

/// A valid scenario without rules of service other than LCFS.
pub fn draw(seed: u64) -> (String, Model) {
    first_suitable(seed, Dice::scenario, LARGEST)
}

/// A valid scenario with any rules of service in any combination.
pub fn draw_with_rules(seed: u64) -> (String, Model) {
    first_suitable(seed, Dice::scenario_with_rules, LARGEST_WITH_RULES)
}

/// The first valid scenario whose load lets a short run see the steady state.
fn first_suitable(
    seed: u64,
    scenario: fn(&mut Dice) -> (String, usize),
    largest: usize,
) -> (String, Model) {
    let mut dice = Dice(Pcg64Dxsm::seed_from_u64(seed));
    loop {
        let (text, states) = scenario(&mut dice);
        if states <= largest
            && let Ok(case) = Scenario::parse(&text).and_then(|scenario| scenario.case())
        {
            let (buffer, classes) = (case.model.buffer(), case.model.classes());
            let sheds = buffer.capacity.or(buffer.system_capacity).is_some()
                || classes.iter().all(|class| class.patience.is_some());
            if (0.15..if sheds { 1.5 } else { 0.85 }).contains(&case.model.load()) {
                return (text, case.model);
            }
        }
    }
}
