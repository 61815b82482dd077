//! Sohraby's tail for on/off sources, P(s > S) = load z_0^-S, as (44) of Wittevrongel and Bruneel gives it.

use super::onoff_residue::MULTIPLEXER;
use super::row_builder::Density;
use super::{Gives, Method};
use crate::model::Metric;

pub(super) const METHOD: Method = Method {
    name: "sohraby",
    side: None,
    metrics: &[Metric::SystemContent],
    gives: Gives::Tails,
    needs_exact: false,
    supports: MULTIPLEXER,
    applies: |setting| setting.onoff_multiplexer().is_some(),
    write: |setting, rows| {
        let (load, ln_z) =
            (setting.model.load(), setting.decay().ok_or("the tail is not geometric")?);
        rows.put_tail(Metric::SystemContent, None, Density::Usual, |x| {
            load * (-ln_z * x as f64).exp()
        });
        Ok(())
    },
};
