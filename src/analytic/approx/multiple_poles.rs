//! The tail that all the poles on the positive axis give: Steyaert (III.32), (III.36b), (III.54) and
//! (IV.9), and for each class (III.56c), (III.57c) and (IV.29).

use super::spectral::{
    ApproximateBoundary, Boundary, MODES, Memory, Spectrum, TrueBoundary, all_poles, put_tails,
};
use super::{BACKLOG, Gives, MARKOVIAN, Method, Refusal, RowBuilder, Setting};
use crate::model::Metric;

pub(super) const TRUE_BOUNDARY: Method = Method {
    name: "multiple_poles",
    side: None,
    metrics: BACKLOG,
    gives: Gives::Tails,
    needs_exact: true,
    supports: MARKOVIAN,
    applies: |setting| applies(setting) && TrueBoundary::is_within_reach(setting),
    write: |setting, rows| write(setting, &TrueBoundary::new(setting)?, rows),
};

/// With the boundary probabilities of (III.21) and (III.50) for M = 1.
pub(super) const ONE_SLOT: Method = Method {
    name: "multiple_poles_m1",
    needs_exact: false,
    applies,
    write: |setting, rows| {
        write(setting, &ApproximateBoundary::new(setting, Memory::OneSlot)?, rows)
    },
    ..TRUE_BOUNDARY
};

/// With M chosen by (III.22).
pub(super) const MATCHED: Method = Method {
    name: "multiple_poles_auto",
    write: |setting, rows| {
        write(setting, &ApproximateBoundary::new(setting, Memory::Matched)?, rows)
    },
    ..ONE_SLOT
};

fn applies(setting: &Setting) -> bool {
    let is_small = |chains: Vec<_>| {
        chains.iter().all(|(chain, _): &(&crate::model::MarkovSource, _)| chain.states() <= MODES)
    };
    setting.chains().is_some_and(is_small) && !setting.is_iid() && Spectrum::exists(setting)
}

fn write(setting: &Setting, boundary: &dyn Boundary, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let by_class = rows.wants(Metric::WaitingTime) || rows.wants(Metric::Delay);
    put_tails(setting, &all_poles(&Spectrum::new(setting, by_class)?, boundary)?, rows);
    Ok(())
}
