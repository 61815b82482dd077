//! The rows of `interdeparture`, from the whole Markov chain.

use super::super::items::{Coverage, Detail};
use super::super::law::Table;
use super::super::level_chain::SteadyState;
use super::super::limits;
use super::super::poly;
use super::super::row_builder::RowBuilder;
use super::super::traffic::Traffic;
use super::flow::{Flow, is_in_order};
use crate::model::{Metric, Model, Order};

pub const MAY_STARVE: &str = "the offsets of periodic sources may shut a class out of the buffer";
const LAW: &str = "the distribution of interdeparture";

/// A class has its law if packets leave in the order in which they came.
pub fn gives_law(model: &Model, class: Option<usize>) -> Coverage {
    let Some(class) = class else { return Coverage::Given };
    let is_of_marked_copies = model
        .sources()
        .any(|(source, own)| own.contains(&class) && source.count > 1 && own.len() > 1);
    if !is_in_order(model) {
        Coverage::Omitted("under lcfs packets do not leave in the order in which they came")
    } else if model.buffer().servers > 1 && model.constant_service().is_none() {
        Coverage::Omitted(
            "packets overtake each other on several servers with random service times",
        )
    } else if is_of_marked_copies && model.buffer().order == Order::Foc {
        Coverage::Omitted(
            "under foc it matters which copy of a marked source is in which state, and the solution only counts them",
        )
    } else {
        Coverage::Given
    }
}

pub fn report(traffic: &Traffic, steady: &SteadyState, flow: &Flow, rows: &mut RowBuilder) {
    let (model, about) = (rows.model, flow.about(Metric::Interdeparture));
    if !rows.admits(about) {
        return;
    }
    let gaps = match flow.class {
        _ if !rows.asks(about, Detail::Law) => None,
        None => rows.or_omit(LAW, steady.gaps()),
        Some(class) => {
            let what = format!("{LAW} of {}", model.classes()[class].name);
            rows.or_omit(&what, steady.gaps_of_class(traffic, class, model.buffer().order))
        }
    };
    let can_lose = !model.support(Metric::Loss, flow.class).is_zero();
    let may_starve =
        flow.class.is_some() && model.keeps_offsets() && can_lose && flow.accepted < flow.offered;
    if may_starve && gaps.as_ref().is_none_or(|gaps| poly::moment(gaps) < 1.0 - 1e-7) {
        return rows.omit("interdeparture of some classes", MAY_STARVE);
    }
    let Some(gaps) = gaps else { return flow.report_mean_interdeparture(rows) };
    let checked = limits::agree("the rate of departures", flow.accepted, poly::total(&gaps), 0.0)
        .and_then(|()| {
            limits::agree("the share of time between departures", 1.0, poly::moment(&gaps), 0.0)
        });
    if rows.or_omit("interdeparture", checked).is_some() {
        rows.law(about, &Table::new(&gaps));
    }
}
