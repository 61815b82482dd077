//! The rows of a finite buffer's loss, over all classes.

use super::super::items::Detail;
use super::super::law::{Law, Table};
use super::super::level_chain::SteadyState;
use super::super::limits::{self, Refusal};
use super::super::poly;
use super::super::row_builder::{About, RowBuilder};
use crate::math::pmf::Pmf;
use crate::model::{Measure, Metric};

/// From the law of the packets lost in a slot: that law, and the same given any loss (Steyaert,
/// *Analysis of Generic Discrete-Time Buffer Models with Irregular Packet Arrival Patterns*, II.59).
pub fn report_loss(loss: &Pmf, most: Option<u64>, rows: &mut RowBuilder) {
    rows.law(About::new(Metric::Loss, None).at_most(most), &Table::new(loss));
    let mut lossy = poly::zero();
    for (lost, p) in loss.iter().filter(|(lost, _)| *lost > 0) {
        poly::window(&mut lossy, lost, 1)[0] = p;
    }
    let about = About::new(Metric::LossInLossSlot, None).at_most(most).given(poly::total(&lossy));
    if rows.admits(about) {
        rows.law(about, &Table::new(&lossy));
    }
}

/// The runs of slots with loss and without.
pub fn report_periods(steady: &SteadyState, rows: &mut RowBuilder) {
    let mut is_given = |metric: Metric, ends: bool| {
        if rows.wants(metric) && !ends {
            rows.omit(
                metric.name(),
                "for some offsets of the periodic sources such a period never ends",
            );
        }
        rows.wants(metric) && ends
    };
    let [lossy, clear] = steady.runs_end();
    let (lossy, clear) =
        (is_given(Metric::LossPeriod, lossy), is_given(Metric::LossFreePeriod, clear));
    let (runs, lengths) = steady.loss_runs(lossy);
    if lossy {
        let about = About::new(Metric::LossPeriod, None).given(runs.ends);
        match rows.or_omit("the distribution of loss_period", lengths) {
            Some(lengths) => rows.law(about, &Table::new(&lengths)),
            None => rows.mean(about, runs.lossy / runs.ends),
        }
    }
    let (about, mean) =
        (About::new(Metric::LossFreePeriod, None).given(runs.ends), runs.clear / runs.ends);
    if clear && rows.admits(about) {
        let law = rows.asks(about, Detail::Law).then(|| loss_free_law(steady, mean, rows.measure));
        match law.and_then(|law| rows.or_omit("the distribution of loss_free_period", law)) {
            Some(law) => rows.law(about, &law),
            None => rows.mean(about, mean),
        }
    }
}

/// Whether `loss_free_period` is asked for by name. Its law costs many times the rest of a solution.
pub fn is_period_listed(measure: &Measure) -> bool {
    measure.metrics.as_ref().is_some_and(|metrics| metrics.contains(&Metric::LossFreePeriod))
}

fn loss_free_law<'a>(
    steady: &'a SteadyState,
    mean: f64,
    measure: &Measure,
) -> Result<impl Law + use<'a>, Refusal> {
    /// The operations that it may take unasked: about 25 ms.
    const UNASKED: f64 = limits::OPERATIONS_A_SECOND / 40.0;
    let (cost, is_listed) = (steady.loss_free_cost(), is_period_listed(measure));
    // A pass takes a dozen operations for each number that a resolvent keeps; two are kept at a time.
    limits::check_cost(cost.typical(), cost.pass / 12.0, || "the runs without loss".into())?;
    if !is_listed && cost.typical() > UNASKED {
        return Err(Refusal::no_method(
            "it is slow in so large a buffer; list it in `metrics` to have it solved",
        ));
    }
    let law = steady.loss_free_periods(if is_listed { limits::WORK } else { 4.0 * UNASKED })?;
    limits::agree("the mean run without loss", mean, law.moments().mean, 0.0).map(|()| law)
}
