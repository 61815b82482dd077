//! The rows of a finite buffer's loss, over all classes.

use super::super::law::Table;
use super::super::level_chain::SteadyState;
use super::super::poly;
use super::super::row_builder::{About, RowBuilder};
use crate::math::pmf::Pmf;
use crate::model::Metric;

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
    if clear {
        rows.mean(
            About::new(Metric::LossFreePeriod, None).given(runs.ends),
            runs.clear / runs.ends,
        );
    }
}
