//! From poles to the tail of each metric.

use super::pole::Pole;
use crate::analytic::approx::row_builder::{Density, RowBuilder};
use crate::analytic::approx::setting::Setting;
use crate::model::Metric;
use crate::results::Quantity;

pub(in crate::analytic::approx) struct PoleSum {
    pub poles: Vec<Pole>,
    /// A bound on the weight of the poles that were left out.
    pub left_out: f64,
}

impl From<Pole> for PoleSum {
    fn from(pole: Pole) -> Self {
        Self { poles: vec![pole], left_out: 0.0 }
    }
}

/// The rate at which a pole's share of the tail of `metric` falls, where the papers give one.
pub(in crate::analytic::approx) fn decay_of(
    metric: Metric,
    setting: &Setting,
    theta: f64,
) -> Option<f64> {
    match metric {
        Metric::SystemContent | Metric::QueueContent => {
            Some(setting.model.common_service()?.ln_pgf(theta / setting.servers as f64))
        }
        Metric::UnfinishedWork if setting.servers == 1 || setting.has_unit_service() => {
            Some(theta / setting.servers as f64)
        }
        Metric::WaitingTime | Metric::Delay if setting.is_fcfs() => Some(theta),
        _ => None,
    }
}

/// The C of a pole's term C z^-x in P(queue content > x).
pub(in crate::analytic::approx) fn queue_coefficient(
    setting: &Setting,
    pole: &Pole,
) -> Option<f64> {
    Some(pole.weight.value * (-decay_of(Metric::QueueContent, setting, pole.theta)?).exp())
}

/// Steyaert (III.32b), (III.36b), (IV.9), (IV.12) and (IV.15), with the classes' tails where the poles
/// tell them apart. For c servers of s slots these are (18) and (22) of Gao, Wittevrongel and Bruneel,
/// *Analysis of Discrete-Time Multiserver Queues with Constant Service Times and Correlated Arrivals*.
pub(in crate::analytic::approx) fn put_tails(
    setting: &Setting,
    sum: &PoleSum,
    rows: &mut RowBuilder,
) {
    let (model, servers) = (setting.model, setting.servers);
    if let [pole] = &sum.poles[..]
        && let Some(coefficient) = queue_coefficient(setting, pole)
    {
        rows.put(Quantity::mean(Metric::PoleCoefficient), coefficient);
    }
    // P(s > c + x) = P(q > x), and likewise for the work.
    for (metric, first) in [
        (Metric::SystemContent, servers),
        (Metric::QueueContent, 0),
        (Metric::UnfinishedWork, servers),
    ] {
        let share =
            |pole: &Pole| decay_of(metric, setting, pole.theta).map(|rate| ((-rate).exp(), rate));
        put_sum(rows, metric, None, first, sum, share);
    }
    if !setting.is_fcfs() {
        return;
    }
    let classes = model.classes();
    let is_by_class = sum.poles.iter().all(|pole| !pole.ahead.is_empty());
    for metric in [Metric::WaitingTime, Metric::Delay] {
        let shortest =
            |class: usize| if metric == Metric::Delay { classes[class].service.min() } else { 0 };
        // A delay is a wait and an independent service time, counted here from `first`.
        let service = |class: usize, first: u64, theta: f64| match metric {
            Metric::Delay => (classes[class].service.ln_pgf(theta) - theta * first as f64).exp(),
            _ => 1.0,
        };
        let first = (0..classes.len()).map(shortest).min().unwrap_or(0);
        put_sum(rows, metric, None, first, sum, |pole| {
            let total = match decay_of(Metric::QueueContent, setting, pole.theta) {
                Some(mark) => {
                    -(-pole.theta).exp_m1() / mark.exp_m1() * service(0, first, pole.theta)
                }
                None if is_by_class => (0..classes.len())
                    .map(|k| classes[k].rate * pole.ahead[k] * service(k, first, pole.theta))
                    .sum(),
                None => return None,
            };
            Some((total / model.arrival_rate(), pole.theta))
        });
        for class in (0..classes.len()).filter(|_| is_by_class) {
            let first = shortest(class);
            put_sum(rows, metric, model.class_label(class), first, sum, |pole| {
                Some((pole.ahead[class] * service(class, first, pole.theta), pole.theta))
            });
        }
    }
}

/// The tail that is the sum of weight times factor times exp(-rate (x - `first`)), where `share` gives
/// each pole's factor and rate.
fn put_sum(
    rows: &mut RowBuilder,
    metric: Metric,
    class: Option<&str>,
    first: u64,
    sum: &PoleSum,
    share: impl Fn(&Pole) -> Option<(f64, f64)>,
) {
    if !rows.wants(metric) {
        return;
    }
    let terms = sum.poles.iter().map(|pole| {
        let (factor, rate) = share(pole)?;
        Some((rate, pole.weight.value * factor, pole.weight.rounding * factor.abs()))
    });
    let Some(mut terms) = terms.collect::<Option<Vec<_>>>() else { return };
    terms.sort_by(|a, b| a.0.total_cmp(&b.0));
    let deepest = if sum.left_out > 0.0 { 40.0 - sum.left_out.ln() } else { 745.0 };
    let density = if terms.len() > 1000 { Density::Sparse } else { Density::Usual };
    rows.put_tail(metric, class, density, |x| {
        // Before `first`, the terms of the far poles grow without bound.
        if x < first && terms.len() > 1 {
            return f64::NAN;
        }
        let distance = x as f64 - first as f64;
        let (mut value, mut error) = (0.0, sum.left_out);
        for (rate, coefficient, rounding) in
            terms.iter().take_while(|term| term.0 * distance < deepest)
        {
            let fall = (-rate * distance).exp();
            value += coefficient * fall;
            error += rounding * fall;
        }
        match value {
            _ if value > 1e4 * error => value,
            _ if value.abs() + error < 1e-32 => 0.0,
            _ => f64::NAN,
        }
    });
}
