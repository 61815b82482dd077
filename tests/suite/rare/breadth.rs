//! Random small models of every kind: the tail of the delay nearest 1e-11 must come out within 10%.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Dxsm;
use slotq::results::{Kind, Statistic};

use super::*;

/// The last is about two seconds of one core for splitting. A model that passes at one needs no more.
const SLOTS: [u64; 4] = [400_000, 1_500_000, 5_000_000, 14_000_000];

const DURATIONS: [&str; 11] = [
    "1",
    "1",
    "2",
    "4",
    "{ dist = 'geometric', mean = 1.5 }",
    "{ dist = 'geometric', mean = 4 }",
    "{ dist = 'uniform', max = 4 }",
    "{ dist = 'pmf', values = [1, 5], p = [0.8, 0.2] }",
    "{ dist = 'negative_binomial', r = 2, mean = 2.5 }",
    "{ dist = 'phase_type', initial = [0.6, 0.4], matrix = [[0.2, 0.3], [0.1, 0.4]] }",
    "{ dist = 'mixture', weights = [0.8, 0.2], of = [1, { dist = 'geometric', mean = 3 }] }",
];

struct Dice(Pcg64Dxsm);

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.0).unwrap()
    }

    fn batch(&mut self) -> String {
        let p = self.pick(&[0.05, 0.1, 0.2, 0.4, 0.7]);
        match self.0.random_range(0..6) {
            0 => format!("{{ dist = 'poisson', mean = {p} }}"),
            1 => format!("{{ dist = 'geometric', mean = {p} }}"),
            2 => format!("{{ dist = 'binomial', n = 3, p = {} }}", p / 2.0),
            3 => {
                format!("{{ dist = 'pmf', values = [0, 3], p = [{}, {}] }}", 1.0 - p / 3.0, p / 3.0)
            }
            _ => format!("{{ dist = 'bernoulli', p = {p} }}"),
        }
    }

    fn two_states(&mut self) -> [[f64; 2]; 2] {
        let (a, b) = (self.pick(&[0.1, 0.3, 0.6]), self.pick(&[0.05, 0.2, 0.5]));
        [[1.0 - a, a], [b, 1.0 - b]]
    }

    fn service(&mut self, is_by_class: bool) -> String {
        if is_by_class { format!(", service = {}", self.pick(&DURATIONS)) } else { String::new() }
    }

    fn source(&mut self, name: usize, is_by_class: bool) -> String {
        let (chain, count) = (self.two_states(), self.pick(&[1, 1, 2, 4]));
        let (p, duration) = (self.pick(&[0.1, 0.3, 0.6]), self.pick(&DURATIONS));
        // The share of the moves from the first state, and from the second.
        let part =
            |first: f64, second: f64| [chain[0].map(|q| q * first), chain[1].map(|q| q * second)];
        let (none, some) = (part(1.0 - p, 0.95), part(p / 2.0, 0.025));
        let keys = match self.0.random_range(0..8) {
            0 => format!("'iid', batch = {}", self.batch()),
            1 => format!("'modulated', transitions = {chain:?}, batch = [{}, 0]", self.batch()),
            2 => format!("'dbmap', matrices = {:?}", [none, some, some]),
            3 => format!("'ibp', rate = {}, burst_factor = {}", p / 3.0, self.pick(&[2, 5])),
            4 => {
                let off = self.pick(&["geometric', mean = 6", "uniform', max = 9"]);
                format!(
                    "'onoff', on = {duration}, off = {{ dist = '{off} }}, batch = {}",
                    self.batch()
                )
            }
            5 => format!(
                "'train', starts = {{ dist = 'poisson', mean = {} }}, length = {duration}",
                p / 5.0
            ),
            6 => format!(
                "'train', transitions = {chain:?}, starts = [{{ dist = 'bernoulli', p = {p} }}, 0], length = {duration}"
            ),
            _ => {
                let [a, b] = ["a", "b"].map(|class| format!("'{class}{name}'"));
                let [own_a, own_b] = [(); 2].map(|()| self.service(is_by_class));
                return format!(
                    "{{ type = 'marked', class = [{{ name = {a}{own_a} }}, {{ name = {b}{own_b} }}], batch = [\
                     {{ packets = [], matrix = {none:?} }}, {{ packets = [{a}], matrix = {some:?} }}, \
                     {{ packets = [{b}, {a}], matrix = {some:?} }}] }}"
                );
            }
        };
        format!("{{ type = {keys}, count = {count}{} }}", self.service(is_by_class))
    }

    /// A model with a load from 0.15 to 0.9.
    fn model(&mut self) -> String {
        let (servers, service) = (self.0.random_range(1..=4), self.pick(&DURATIONS));
        let capacity =
            self.pick(&["", "", "", ", capacity = 4", ", capacity = 15", ", capacity = 60"]);
        let (order, is_by_class) = (self.pick(&["ao", "foc"]), self.0.random_bool(0.3));
        loop {
            let sources: Vec<String> =
                (0..self.pick(&[1, 2, 2, 3])).map(|k| self.source(k, is_by_class)).collect();
            let text = format!(
                "buffer = {{ servers = {servers}, service = {service}, order = '{order}'{capacity} }}\nsource = [{}]\n",
                sources.join(",\n")
            );
            let case = Scenario::parse(&text).and_then(|scenario| scenario.case());
            if case.is_ok_and(|case| (0.15..0.9).contains(&case.model.load())) {
                return text;
            }
        }
    }
}

/// Of the tails among `rows`, the threshold and value of the one nearest 1e-11.
fn nearest<'a>(rows: impl Iterator<Item = &'a Row>) -> Option<(u64, f64)> {
    let is_tail = |row: &&Row| {
        row.quantity.statistic == Statistic::Ccdf && row.quantity.class.is_none() && row.value > 0.0
    };
    let distance = |row: &Row| (row.value / 1e-11).ln().abs();
    let row = rows.filter(is_tail).min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
    Some((row.quantity.at? as u64, row.value))
}

/// The slots after which the interval was within 10%, if it was, and whether it was held against an
/// exact value. `None` if the delay has no tail, as no packet ever waits.
fn attempt(model: &str) -> Option<(Option<u64>, bool)> {
    let curve = format!("{model}measure = {{ metrics = ['delay'], quantiles = [1e-12] }}");
    let is_quick =
        study(&curve).describe().unwrap().points[0].phases.is_some_and(|phases| phases <= 150);
    let solved = is_quick.then(|| study(&curve).solve().ok()).flatten();
    let rows = solved.iter().flat_map(|results| &results.points[0].rows);
    let exact = nearest(rows.filter(|row| row.kind == Kind::Exact));
    let (x, value) = exact
        .or_else(|| nearest(run(study(&curve), SLOTS[0]).rows.iter().filter(|row| is_rare(row))))?;
    if value > 0.999 {
        return None;
    }
    let text = format!("{model}measure = {{ metrics = ['delay'], at = [{x}] }}");
    let is_narrow = |slots: &u64| {
        let point = run(study(&text).replications(64), *slots);
        let row = find(&point, &Quantity::ccdf(Metric::Delay, x));
        let Some((row, error)) = row.and_then(|row| Some((row, row.standard_error?))) else {
            return false;
        };
        let is_right = exact.is_none() || (row.value - value).abs() <= 5.0 * error + 1e-6 * value;
        assert!(is_right, "{row:?} misses {value:e} in\n{text}");
        row.high.is_some_and(|high| high <= 1.1 * row.value)
    };
    let slots = SLOTS.into_iter().find(is_narrow);
    if slots.is_none_or(|slots| slots > SLOTS[1]) {
        println!("{slots:?} slots for {value:.1e} in\n{text}");
    }
    Some((slots, exact.is_some()))
}

fn check(seed: u64, models: usize, least: usize) {
    let mut dice = Dice(Pcg64Dxsm::seed_from_u64(seed));
    let found: Vec<_> = std::iter::repeat_with(|| dice.model())
        .filter_map(|own| attempt(&own))
        .take(models)
        .collect();
    let by_slots = SLOTS.map(|slots| found.iter().filter(|own| own.0 == Some(slots)).count());
    let (narrow, exact) =
        (by_slots.iter().sum::<usize>(), found.iter().filter(|own| own.1).count());
    println!(
        "{narrow} of {models} within 10%: {by_slots:?} after {SLOTS:?} slots; {exact} with an exact value"
    );
    assert!(narrow >= least && 4 * exact >= models);
}

#[test]
fn a_few_random_models_get_their_far_delay_tail() {
    check(1, 5, 4);
}

#[test]
#[ignore = "long: 200 random models"]
fn nineteen_of_twenty_random_models_get_their_far_delay_tail() {
    check(2, 200, 190);
}
