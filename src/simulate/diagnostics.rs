//! Reasons to trust a direct simulation less than the spread of its replications suggests.

use super::summary::Summary;
use super::warmup::{SLOWING_RULES, WARMUP_SCALES, watched_content};
use crate::math::ln_sum_exp;
use crate::model::{Feature, Metric, Model, Process};
use crate::results::{Findings, Quantity, Row, Statistic, Status, Warning};

/// A run is short below this many time scales: an event of probability 1e-2 then shows only a few times.
pub(super) const ENOUGH_SCALES: f64 = 2000.0;

pub(super) fn review(model: &Model, time_scale: f64, summary: &Summary, findings: &mut Findings) {
    let Some(warmup) = summary.warmup else { return };
    // A class that the others starve can be slower than the model's moments tell.
    let has_slow_classes = model.features().contains_any(SLOWING_RULES);
    let scale = time_scale.max(if has_slow_classes { summary.longest_stay() } else { 0.0 });
    unseen_overloads(model, summary, findings);
    heavy_tails(model, findings);
    short_run(model, scale, warmup, summary, findings);
    kept_stagger(model, warmup, findings);
    drift(model, warmup, summary, findings);
    stranded_packets(model, summary, findings);
    if model.keeps_offsets() {
        let message = "periodic copies never forget their offsets, so each replication draws them anew and the result is the average over offsets";
        findings.warnings.push(
            Warning::new("fixed_offsets", message)
                .remedy("more --replications narrow the intervals; more --slots hardly do"),
        );
    }
}

/// The estimates that depend on the state of the queue.
fn queue_rows(rows: &mut [Row]) -> impl Iterator<Item = &mut Row> {
    rows.iter_mut()
        .filter(|row| row.quantity.metric != Metric::Arrivals && row.standard_error != Some(0.0))
}

fn short_run(model: &Model, scale: f64, warmup: u64, summary: &Summary, findings: &mut Findings) {
    let slots = summary.slots as f64;
    if slots < ENOUGH_SCALES * scale {
        let message = format!(
            "the run of {slots:.1e} slots is short beside the model's slowest time scale of {scale:.1e} slots, so the intervals may be too narrow"
        );
        findings.warnings.push(
            Warning::new("short_run", message)
                .remedy(format!("give --slots {:.0e} or more", 1.5 * ENOUGH_SCALES * scale)),
        );
    }
    // The bias of the empty start is about scale exp(-warmup / scale) / (slots of a replication), and the
    // standard error about sqrt(scale / slots).
    let each = slots / summary.replications as f64;
    let bias = libm::exp(-(warmup as f64) / scale) * (scale / each).min(1.0);
    if bias > 0.1 * (scale / slots.max(scale * summary.replications as f64)).sqrt()
        && !model.never_waits()
    {
        queue_rows(&mut findings.rows).for_each(|row| row.withdraw(Status::Unreliable));
        let message = format!(
            "the warm-up of {warmup} slots is too short for a time scale of {scale:.1e} slots, so the estimates have no intervals"
        );
        findings.warnings.push(
            Warning::new("short_warmup", message)
                .remedy(format!("give --warmup {:.0e}", WARMUP_SCALES * scale)),
        );
    }
}

/// See [`Model::stagger_time`]. Servers that hardly idle carry the same work at any stagger, so the overall
/// mean loss is spared.
fn kept_stagger(model: &Model, warmup: u64, findings: &mut Findings) {
    let slots = model.stagger_time();
    if warmup as f64 >= WARMUP_SCALES / 2.0 * slots {
        return;
    }
    let is_spared = |row: &Row| {
        model.common_service().is_some()
            && [Metric::Loss, Metric::LossRatio].map(Quantity::mean).contains(&row.quantity)
    };
    queue_rows(&mut findings.rows)
        .filter(|row| !is_spared(row))
        .for_each(|row| row.withdraw(Status::Unreliable));
    let message = "the overloaded servers idle so seldom that they keep the offsets with which they began, \
                   so estimates that depend on those have no intervals";
    let remedy = match WARMUP_SCALES * slots {
        enough @ ..1e12 => format!("give --warmup {enough:.0e}"),
        _ => "no run is long enough; `slotq solve` gives the steady state, if there is one".into(),
    };
    findings.warnings.push(Warning::new("kept_stagger", message).remedy(remedy));
}

/// Compares the first slots after the warm-up with the later ones.
fn drift(model: &Model, warmup: u64, summary: &Summary, findings: &mut Findings) {
    let base = &summary.early_excess.base;
    let mean =
        findings.rows.iter().find(|row| row.quantity == Quantity::mean(watched_content(model)));
    if base.replications < 8 || mean.is_some_and(|row| row.status == Some(Status::Unreliable)) {
        return;
    }
    let excess = summary.early_excess.ratio.estimate(base);
    // Early averages are skewed, so that many of them fall short by chance; hence the wide margin.
    let is_clear = excess.standard_error > 0.0 && excess.value.abs() > 6.0 * excess.standard_error;
    let matters = mean
        .and_then(|row| row.standard_error)
        .is_none_or(|error| excess.value.abs() * summary.early_share > 0.5 * error);
    if is_clear && matters {
        let message = format!(
            "the queue was still changing after the warm-up: its mean content differed by {:.2e} from the later slots",
            excess.value
        );
        findings.warnings.push(
            Warning::new("drift", message)
                .remedy(format!("give --warmup {}", 10 * warmup.max(2048))),
        );
    }
}

/// Most engines tally a wait when it ends. That is unbiased in a steady state, but under LCFS or priorities a
/// packet can stay in a full queue for longer than any run. Each priority is judged by itself.
fn stranded_packets(model: &Model, summary: &Summary, findings: &mut Findings) {
    let priorities = model.priorities();
    let is_of_waits =
        |row: &Row| matches!(row.quantity.metric, Metric::WaitingTime | Metric::Delay);
    let mut names = Vec::new();
    for &priority in &priorities {
        let classes = || model.classes().iter().filter(|class| class.priority == priority);
        let is_own = |row: &Row| match &row.quantity.class {
            Some(name) => classes().any(|class| class.name == **name),
            None => priorities.len() == 1,
        };
        let by_class = model.classes().iter().zip(&summary.untallied_wait);
        let untallied: f64 =
            by_class.filter(|(class, _)| class.priority == priority).map(|(_, wait)| wait).sum();
        let mean = (findings.rows.iter()).find(|row| {
            is_of_waits(row) && is_own(row) && row.quantity.statistic == Statistic::Mean
        });
        let packets = match priorities.len() {
            1 => summary.slots as f64 * model.arrival_rate() / model.load().max(1.0),
            _ => summary.served(|class| model.classes()[class].priority == priority),
        };
        let error = mean.and_then(|row| row.standard_error).unwrap_or(0.0);
        if findings.rows.iter().any(is_of_waits) && untallied > error * packets {
            (findings.rows.iter_mut())
                .filter(|row| is_of_waits(row) && (is_own(row) || row.quantity.class.is_none()))
                .for_each(|row| row.withdraw(Status::Unreliable));
            names.extend(classes().map(|class| class.name.as_str()));
        }
    }
    if !names.is_empty() {
        let whose =
            if priorities.len() > 1 { format!(" of {}", names.join(", ")) } else { String::new() };
        let message = format!(
            "some packets{whose} wait longer than a replication lasts, so waiting time and delay are too low and have no intervals"
        );
        findings.warnings.push(
            Warning::new("stranded_packets", message)
                .remedy("give more --slots, or fewer --replications"),
        );
    }
}

/// With P(k) of order k^-a for bursts, an average has a normal limit only from some exponent a on.
fn heavy_tails(model: &Model, findings: &mut Findings) {
    let off_exponents = model.sources().filter_map(|(source, _)| match &source.process {
        Process::OnOff(onoff) => Some(onoff.off.tail_exponent()),
        _ => None,
    });
    let exponent = model.tail_exponent();
    let has_long_memory = off_exponents.fold(exponent, f64::min) <= 3.0;
    let limits = [Feature::Capacity, Feature::SystemCapacity];
    let is_unlimited = !model.features().contains_any(&limits) && !model.never_waits();
    let has_heavy_service =
        model.classes().iter().any(|class| class.service.tail_exponent().is_finite());
    let mut withdrawn = false;
    for row in findings
        .rows
        .iter_mut()
        .filter(|row| row.status.is_none() && row.standard_error != Some(0.0))
    {
        // One burst of size B adds B^power to the metric's sum over the run.
        let builds_up = match row.quantity.metric {
            Metric::SystemContent
            | Metric::QueueContent
            | Metric::ContentAtArrival
            | Metric::QueueAtArrival => is_unlimited,
            Metric::UnfinishedWork | Metric::WaitingTime | Metric::Delay => {
                is_unlimited || has_heavy_service
            }
            _ => false,
        };
        let order = match row.quantity.statistic {
            Statistic::Mean => 1,
            Statistic::Variance => 2,
            _ => 0,
        };
        let is_bounded = !builds_up
            && matches!(
                row.quantity.metric,
                Metric::SystemContent
                    | Metric::QueueContent
                    | Metric::ContentAtArrival
                    | Metric::QueueAtArrival
                    | Metric::WaitingTime
                    | Metric::Delay
                    | Metric::UnfinishedWork
            );
        let power = if is_bounded { 1 } else { order + u32::from(builds_up) };
        if has_long_memory || exponent <= f64::from(2 * power + 1) {
            row.withdraw(Status::Unreliable);
            withdrawn = true;
        }
    }
    if withdrawn {
        let message = "a tail is so heavy that some averages have no finite variance, or no finite value; those estimates have no interval and tend to be too low";
        findings.warnings.push(Warning::new("heavy_tail", message).remedy(
            "tails keep their intervals for an exponent above 3; or bound the distribution",
        ));
    }
}

/// Sources that switch slowly can overload the servers rarely but for long. A run that has seen no such
/// overload shows a tail that ends too early, and its replications agree on that. The model tells how
/// long the queue then gets, and the upper limits are raised by what the run could have missed.
fn unseen_overloads(model: &Model, summary: &Summary, findings: &mut Findings) {
    use Feature::{Channel, ClassCapacity, Patience, SystemCapacity, VaryingServers};
    // The decay rate of the work is that of constant servers that get all of it.
    let others = [Channel, VaryingServers, Patience, ClassCapacity, SystemCapacity];
    if model.features().contains_any(&others) {
        return;
    }
    let Some(decay) = model.work_decay_rate() else { return };
    let servers = model.buffer().servers as f64;
    let packet = servers * model.load() / model.arrival_rate();
    let work = (1.0 / decay).min(
        model.buffer().capacity.map_or(f64::INFINITY, |capacity| capacity as f64 * packet / 4.0),
    );
    let reach = |metric| match metric {
        Metric::SystemContent
        | Metric::QueueContent
        | Metric::ContentAtArrival
        | Metric::QueueAtArrival => Some(work / packet),
        Metric::WaitingTime | Metric::Delay => Some(work / servers),
        Metric::UnfinishedWork => Some(work),
        _ => None,
    };
    if summary.reached(|metric| reach(metric).map(|reach| 2.0 * reach)) {
        return;
    }
    let rise = (model.ln_work_growth(decay) - model.ln_work_growth(0.99 * decay)) / (0.01 * decay)
        - servers;
    let episode = work / rise.max(1e-9) + work / (servers * (1.0 - model.load()));
    // With no episode seen, three is the 95% limit on their expected number.
    let mass =
        (3.0 * episode / summary.slots as f64).min(overload_probability(model)) / model.load();
    let mut matters = false;
    for row in queue_rows(&mut findings.rows) {
        let slack = match (row.quantity.statistic, reach(row.quantity.metric)) {
            (Statistic::Mean, None) if row.quantity.metric == Metric::LossRatio => mass,
            (Statistic::Mean, Some(reach)) => mass * reach,
            (Statistic::Variance, Some(reach)) => 2.0 * mass * reach * reach,
            (Statistic::Ccdf, Some(_)) => mass,
            (Statistic::Quantile, Some(_))
                if row.quantity.at.is_some_and(|tail| tail < 3.0 * mass) =>
            {
                f64::INFINITY
            }
            _ => continue,
        };
        matters |= row.quantity.statistic == Statistic::Mean
            && row.standard_error.is_some_and(|error| slack > error);
        let ceiling = if row.quantity.statistic == Statistic::Ccdf { 1.0 } else { f64::INFINITY };
        row.high = row.high.map(|high| (high + slack).min(ceiling)).filter(|high| high.is_finite());
        row.standard_error = row.standard_error.map(|error| libm::hypot(error, slack / 2.0));
        if slack > row.value {
            (row.status, row.standard_error, row.degrees_of_freedom) =
                (Some(Status::Unresolved), None, None);
        }
    }
    if matters {
        let message = format!(
            "the sources can overload the servers for about {episode:.0e} slots at a time, which this run hardly saw; the upper limits allow for that"
        );
        findings.warnings.push(
            Warning::new("unseen_overload", message)
                .remedy("give more --slots, or add --rare for the far tail"),
        );
    }
}

/// Chernoff's bound on the chance that the sources are in states whose mean work exceeds the servers'.
fn overload_probability(model: &Model) -> f64 {
    let weight = model.service_cumulants();
    let mut sources = Vec::new();
    for (source, classes) in model.sources() {
        let states: Vec<(f64, f64)> = match &source.process {
            Process::Markov(chain) => {
                let rate = |moves: &[crate::model::Move]| {
                    moves
                        .iter()
                        .map(|step| {
                            step.probability
                                * step.emission.cumulants(&weight[classes.clone()]).mean
                        })
                        .sum()
                };
                chain
                    .stationary
                    .iter()
                    .copied()
                    .zip(chain.moves.chunk_by(|a, b| a.from == b.from).map(rate))
                    .collect()
            }
            Process::OnOff(onoff) => vec![
                (onoff.activity(), onoff.batch.mean() * weight[classes.start].mean),
                (1.0 - onoff.activity(), 0.0),
            ],
            Process::Train(_) | Process::Trace(_) => return 1.0,
        };
        sources.push((source.count as f64, states));
    }
    let servers = model.buffer().servers as f64;
    let exponent = |theta: f64| {
        let growth = |(copies, states): &(f64, Vec<(f64, f64)>)| {
            copies * ln_sum_exp(states.iter().map(|(p, rate)| libm::log(*p) + theta * rate))
        };
        sources.iter().map(growth).sum::<f64>() - theta * servers
    };
    // The bound holds for every theta, so a coarse search will do.
    libm::exp(
        (-60..100).map(|k| exponent(libm::exp2(f64::from(k) / 4.0) / servers)).fold(0.0, f64::min),
    )
}
