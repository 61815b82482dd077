//! Turns laws into rows, and keeps values that the cut could have touched out of them.

use super::items::{self, Detail, Item};
use super::law::{Law, Moments};
use super::limits::Refusal;
use super::problem::Problem;
use crate::math::search::least_integer;
use crate::model::{Measure, Metric, Model};
use crate::progress::Monitor;
use crate::results::{Findings, Kind, Omission, Quantity, Row, Side};

/// Curves end at this probability.
pub const CURVE_DEPTH: f64 = 1e-30;
/// No value below this is resolved, however it is asked for.
pub const DEEPEST: f64 = 1e-120;

/// What a law is of.
#[derive(Clone, Copy)]
pub struct About {
    metric: Metric,
    class: Option<usize>,
    ceiling: Option<u64>,
    share: f64,
}

impl About {
    pub fn new(metric: Metric, class: Option<usize>) -> Self {
        Self { metric, class, ceiling: None, share: 1.0 }
    }

    /// No greater value is possible, where the route knows more than `Model::support`.
    pub fn at_most(self, ceiling: Option<u64>) -> Self {
        Self { ceiling, ..self }
    }

    /// The law is conditional on something with this chance, which magnifies the cut.
    pub fn given(self, share: f64) -> Self {
        // An empty sum is -0, which would make the magnified cut negative.
        Self { share: if share > 0.0 { share } else { 0.0 }, ..self }
    }
}

pub struct RowBuilder<'a> {
    pub model: &'a Model,
    pub measure: &'a Measure,
    items: Vec<Item>,
    monitor: Monitor,
    /// How many laws have been given.
    laws: usize,
    pub method: &'static str,
    /// Probabilities from this on are right to a part in a million.
    pub depth: f64,
    pub findings: Findings,
    /// The least value that was asked for and lies below the depth; 0 if even its size is unknown.
    pub unresolved: Option<f64>,
}

impl<'a> RowBuilder<'a> {
    pub fn new(problem: &Problem<'a>, method: &'static str) -> Self {
        Self {
            model: problem.model,
            measure: problem.measure,
            items: problem.items.clone(),
            monitor: problem.monitor.part(0.6..1.0),
            laws: 0,
            method,
            depth: problem.depth,
            findings: Findings::default(),
            unresolved: None,
        }
    }

    /// Whether this route is asked for the metric, of any class.
    pub fn wants(&self, metric: Metric) -> bool {
        self.items.iter().any(|item| item.metric == metric)
    }

    pub fn wants_any(&self, metrics: &[Metric]) -> bool {
        metrics.iter().any(|&metric| self.wants(metric))
    }

    pub fn wants_of(&self, metric: Metric, class: Option<usize>) -> bool {
        [Detail::Mean, Detail::Law]
            .iter()
            .any(|&detail| self.asks(About::new(metric, class), detail))
    }

    pub fn asks(&self, about: About, detail: Detail) -> bool {
        self.items.binary_search(&Item { metric: about.metric, class: about.class, detail }).is_ok()
    }

    /// All packets, and then each class that has rows of its own and any packets.
    pub fn classes(&self) -> Vec<Option<usize>> {
        items::classes(self.model)
    }

    pub fn omit(&mut self, what: impl Into<String>, reason: impl Into<String>) {
        let omission = Omission::new(Kind::Exact, what, reason);
        if !self.findings.omissions.contains(&omission) {
            self.findings.omissions.push(omission);
        }
    }

    /// The result, or an omission of `what` with the reason.
    pub fn or_omit<T>(&mut self, what: &str, result: Result<T, Refusal>) -> Option<T> {
        result.map_err(|refusal| self.omit(what, refusal.reason)).ok()
    }

    fn floor(&self, about: About) -> f64 {
        self.depth * (1e-4 / about.share).max(1.0)
    }

    fn name(&self, about: About) -> String {
        about.class.map_or(about.metric.to_string(), |class| {
            format!("{} of {}", about.metric, self.model.classes()[class].name)
        })
    }

    fn push(&mut self, about: About, quantity: Quantity, kind: Kind, value: f64) {
        let quantity = quantity.of(about.class.and_then(|class| self.model.class_label(class)));
        if value.is_finite() {
            let mut row = Row::new(quantity, kind, self.method, value);
            row.side = (kind == Kind::Bound).then_some(Side::Upper);
            self.findings.rows.push(row);
        } else {
            self.omit(
                format!("the {} of {}", quantity.statistic.name(), self.name(about)),
                "it is not finite",
            );
        }
    }

    fn note_unresolved(&mut self, size: f64) {
        self.unresolved = Some(self.unresolved.map_or(size, |least| least.min(size)));
    }

    /// A value that was asked for: exact if it is resolved, and otherwise bounded.
    fn value(&mut self, about: About, quantity: Quantity, value: f64, is_certain: bool) -> bool {
        let floor = self.floor(about);
        let is_resolved = is_certain || value >= floor || value.is_nan();
        if is_resolved {
            self.push(about, quantity, Kind::Exact, value);
        } else {
            self.note_unresolved(value * self.depth / floor);
            self.push(about, quantity, Kind::Bound, floor);
            let reason = "they are smaller than the solution resolves, so that figure is given as their upper bound";
            if self.depth > DEEPEST {
                self.omit(format!("values below {floor:.0e}"), reason);
            }
        }
        is_resolved
    }

    /// Whether the metric is wanted, and what it is conditional on is likely enough to be resolved.
    pub fn admits(&mut self, about: About) -> bool {
        let is_wanted = self.wants_of(about.metric, about.class);
        // A class that is never served has no wait, even where every wait would be 0.
        let is_undefined = about.share == 0.0 && about.metric == Metric::WaitingTime;
        let is_likely = self.floor(about) <= 1e-6 || (self.most(about) == Some(0) && !is_undefined);
        if is_wanted && !is_likely {
            self.note_unresolved(1e-6 * about.share);
            self.omit(
                self.name(about),
                "what it is measured on never happens, or too rarely to be resolved",
            );
        }
        is_wanted && is_likely
    }

    /// The greatest value that the model's structure, or the route, allows.
    fn most(&self, about: About) -> Option<u64> {
        let support = self.model.support(about.metric, about.class);
        [about.ceiling, support.max].into_iter().flatten().min()
    }

    pub fn mean(&mut self, about: About, mean: f64) {
        if self.asks(about, Detail::Mean) && self.admits(about) {
            let is_zero = self.most(about) == Some(0);
            let most = if about.metric.is_ratio() { 1.0 } else { f64::INFINITY };
            let mean = if is_zero { 0.0 } else { mean.clamp(f64::NEG_INFINITY, most) };
            self.value(about, Quantity::mean(about.metric), mean, is_zero);
        }
    }

    pub fn moments(&mut self, about: About, Moments { mean, variance }: Moments) {
        self.mean(about, mean);
        let is_zero = self.most(about) == Some(0);
        let is_resolved = is_zero || mean >= self.floor(about) || mean.is_nan();
        if self.asks(about, Detail::Law) && self.admits(about) && is_resolved {
            let variance = if is_zero { Some(0.0) } else { variance };
            match variance.filter(|&variance| variance == 0.0 || variance >= self.floor(about)) {
                Some(variance) => {
                    self.push(about, Quantity::variance(about.metric), Kind::Exact, variance)
                }
                None => self.omit(
                    format!("the variance of {}", self.name(about)),
                    "it is too small beside the mean to be resolved",
                ),
            }
        }
    }

    /// Every row of a law.
    pub fn law(&mut self, about: About, law: &dyn Law) {
        if self.monitor.is_cancelled() || !self.admits(about) {
            return;
        }
        if !self.asks(about, Detail::Law) {
            return self.mean(about, law.moments().mean);
        }
        let laws = self.items.iter().filter(|item| item.detail == Detail::Law).count();
        self.monitor.report(self.laws as f64 / laws as f64);
        self.laws += 1;
        let (floor, about) = (self.floor(about), about.at_most(self.ceiling(about, law)));
        let tail = |x: u64| {
            if about.ceiling.is_some_and(|ceiling| x >= ceiling) {
                Some(0.0)
            } else {
                law.beyond(x)
            }
        };
        self.moments(about, law.moments());

        let mut rows = Vec::new();
        let mut beyond_limit = None;
        let mut in_curve = self.measure.curves;
        for x in self.measure.thresholds(u64::MAX) {
            let is_named = self.measure.at.contains(&x);
            if !is_named && !in_curve {
                continue;
            }
            // A far threshold is approached in steps, since the tail may end long before it.
            let steps =
                (10..64).map(|bits| (1 << bits) - 1).take_while(|&step| step < x && !in_curve);
            let has_ended = steps.map_while(tail).any(|p| p < floor);
            let Some(p) = (if has_ended { Some(0.0) } else { tail(x) }) else {
                beyond_limit.get_or_insert(x);
                in_curve = false;
                continue;
            };
            let is_certain = about.ceiling.is_some_and(|ceiling| x >= ceiling);
            if is_named || is_certain || p >= floor {
                rows.push((x, p, is_certain));
            }
            in_curve &= p >= floor.max(CURVE_DEPTH);
        }
        for (x, p, is_certain) in rows {
            self.value(about, Quantity::ccdf(about.metric, x), p, is_certain);
        }
        for &level in &self.measure.quantiles {
            let end = quantile(tail, level.max(floor));
            match end.filter(|&end| {
                level >= floor
                    || about.ceiling == Some(end) && tail(end.saturating_sub(1)) >= Some(floor)
            }) {
                Some(x) => {
                    self.push(about, Quantity::quantile(about.metric, level), Kind::Exact, x as f64)
                }
                None if about.ceiling == Some(0) => {
                    self.push(about, Quantity::quantile(about.metric, level), Kind::Exact, 0.0)
                }
                None => {
                    if level < floor {
                        self.note_unresolved(level * self.depth / floor);
                    }
                    self.omit(
                        format!("the {level:e} quantile of {}", self.name(about)),
                        "it lies further out than the solution reaches",
                    );
                }
            }
        }
        if let Some(x) = beyond_limit {
            self.omit(
                format!("the tail of {} from {x} on", self.name(about)),
                "it lies further out than the limits on work and rounding allow",
            );
        }
    }

    /// Where bounded batches and services give a law that drops from a sizeable chance to exactly
    /// nothing, though the cut is at its deepest, the law ends there.
    fn ceiling(&self, about: About, law: &dyn Law) -> Option<u64> {
        let is_bounded = || {
            self.model.support(Metric::Arrivals, None).max.is_some()
                && self.model.classes().iter().all(|class| class.service.max().is_some())
        };
        if self.depth > DEEPEST || !is_bounded() {
            return self.most(about);
        }
        let is_cliff = |&end: &u64| {
            law.beyond(end) == Some(0.0)
                && end.checked_sub(1).is_none_or(|last| law.beyond(last) > Some(CURVE_DEPTH))
        };
        quantile(|x| law.beyond(x), CURVE_DEPTH).filter(is_cliff).or(self.most(about))
    }
}

/// The least `x` whose tail is below `level`.
fn quantile(tail: impl Fn(u64) -> Option<f64>, level: f64) -> Option<u64> {
    least_integer(|x| Some(tail(x)? < level))
}
