//! The on/off tail with its pole expanded about load 1, to second order: (30) and (31) of Wittevrongel
//! and Bruneel. The coefficient is that of `onoff_residue`, so the two differ by the pole's error alone.

use super::onoff_residue::{MULTIPLEXER, geometric_tail};
use super::row_builder::Density;
use super::{Gives, Method, Refusal, RowBuilder, Setting};
use crate::math::cumulants::Cumulants;
use crate::model::Metric;

/// The Taylor polynomial z_1(2).
pub(super) const TAYLOR: Method = Method {
    name: "onoff_heavy_z1",
    side: None,
    metrics: &[Metric::SystemContent],
    gives: Gives::Tails,
    needs_exact: false,
    supports: MULTIPLEXER,
    applies: |setting| setting.onoff_multiplexer().is_some(),
    write: |setting, rows| write(setting, 1.0, rows),
};

/// z_2(2), whose last term is divided by the load.
pub(super) const OVER_LOAD: Method = Method {
    name: "onoff_heavy_z2",
    write: |setting, rows| write(setting, setting.model.load(), rows),
    ..TAYLOR
};

fn write(setting: &Setting, divisor: f64, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let (_, coefficient) = geometric_tail(setting)?;
    let one = Cumulants::constant(1.0);
    let sources = setting.onoff_multiplexer().unwrap_or_default();
    // As in the paper, the load is raised by adding sources of the first type.
    let first = sources[0].0.long_run_cumulants(one);
    let others: Cumulants =
        sources[1..].iter().map(|(source, copies)| source.long_run_cumulants(one) * *copies).sum();
    let saturated = others + first * ((1.0 - others.mean) / first.mean);
    // From (28), the load is 1 + linear t + quadratic t^2 + ... in t = ln z.
    let linear = -saturated.variance / 2.0;
    let quadratic = -saturated.third / 6.0 - linear * first.variance / (2.0 * first.mean);
    let gap = setting.model.load() - 1.0;
    let second = 0.5 / linear.powi(2) - quadratic / linear.powi(3);
    let ln_z = (gap / linear + gap * gap * second / divisor).ln_1p();
    if !(ln_z > 0.0 && ln_z.is_finite()) {
        return Err("at this load the expansion gives no pole beyond 1".into());
    }
    rows.put_tail(Metric::SystemContent, None, Density::Usual, |x| {
        coefficient * (-ln_z * x as f64).exp()
    });
    Ok(())
}
