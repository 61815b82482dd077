//! The rows of `interdeparture`. Whatever the route, its law comes from the whole Markov chain.

use super::super::law::Table;
use super::super::level_chain::SteadyState;
use super::super::limits;
use super::super::poly;
use super::super::row_builder::RowBuilder;
use super::super::traffic::Traffic;
use super::{Flow, is_in_order, markov_chain};
use crate::model::{Metric, Model, Order};

const LAW: &str = "the distribution of interdeparture";

/// The classes of marked sources whose copies take turns: it matters which copy is in which state.
pub fn unordered_classes(model: &Model) -> Vec<usize> {
    let sources = model.sources().filter(|_| model.buffer().order == Order::Foc);
    sources
        .filter(|(source, classes)| source.count > 1 && classes.len() > 1)
        .flat_map(|(_, classes)| classes)
        .collect()
}

/// For a route that has not solved that chain.
pub fn without_loss(traffic: &Traffic, rows: &mut RowBuilder) {
    let model = rows.model;
    if rows.wants(Metric::Interdeparture) {
        let steady = model.common_service().and_then(|_| {
            let steady = markov_chain::estimate_cost(model, traffic)
                .and_then(|_| markov_chain::steady(model, traffic));
            rows.or_omit(LAW, steady)
        });
        for class in rows.classes() {
            report(traffic, steady.as_ref(), &Flow::new(model, class), rows);
        }
    }
}

pub(super) fn report(
    traffic: &Traffic,
    steady: Option<&SteadyState>,
    flow: &Flow,
    rows: &mut RowBuilder,
) {
    let (model, about) = (rows.model, flow.about(Metric::Interdeparture));
    if !rows.admits(about) {
        return;
    }
    let keeps_order =
        is_in_order(model) && (model.buffer().servers == 1 || model.constant_service().is_some());
    let gaps = steady.and_then(|steady| match flow.class {
        None => rows.or_omit(LAW, steady.gaps()),
        Some(class) if keeps_order && !unordered_classes(model).contains(&class) => {
            let what = format!("{LAW} of {}", model.classes()[class].name);
            rows.or_omit(&what, steady.gaps_of_class(traffic, class, model.buffer().order))
        }
        Some(_) => None,
    });
    // Some offsets of periodic sources may shut a class out of a finite buffer for good.
    let may_starve = flow.class.is_some() && model.keeps_offsets() && flow.accepted < flow.offered;
    if may_starve && gaps.as_ref().is_none_or(|gaps| poly::moment(gaps) < 1.0 - 1e-7) {
        let reason = "the offsets of periodic sources may shut a class out of the buffer";
        return rows.omit("interdeparture of some classes", reason);
    }
    let Some(gaps) = gaps else { return rows.mean(about, 1.0 / flow.accepted) };
    let checked = limits::agree("the rate of departures", flow.accepted, poly::total(&gaps), 0.0)
        .and_then(|()| {
            limits::agree("the share of time between departures", 1.0, poly::moment(&gaps), 0.0)
        });
    if rows.or_omit("interdeparture", checked).is_some() {
        rows.law(about, &Table::new(&gaps));
    }
}
