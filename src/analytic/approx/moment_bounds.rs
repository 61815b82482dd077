//! Bounds on the moments under independent arrivals that need no zeros: Steyaert (II.25), (II.26) and
//! (II.48). Psi is the pgf of a law on 0 to c - 1 that rises and never exceeds 1 / (c (1 - load)).

use super::moments::queue_terms;
use super::{BACKLOG, GI_D_C, Gives, Method, Refusal, RowBuilder, Setting};
use crate::model::{Feature, Metric};
use crate::results::{Quantity, Side};

pub(super) const LOWER: Method = Method {
    name: "moments_lower",
    side: Some(Side::Lower),
    metrics: BACKLOG,
    gives: Gives::Moments,
    needs_exact: false,
    supports: GI_D_C.with(&[Feature::HeavyTail]),
    applies: |_| true,
    write: |setting, rows| write(setting, Side::Lower, rows),
};

pub(super) const UPPER: Method = Method {
    name: "moments_upper",
    side: Some(Side::Upper),
    write: |setting, rows| write(setting, Side::Upper, rows),
    ..LOWER
};

fn write(setting: &Setting, side: Side, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let c = setting.servers as f64;
    let batch = setting.model.arrival_cumulants();
    let (packed_mean, packed_variance) = packed(c, c - batch.mean);
    let (psi_mean, psi_variance, outward) = match side {
        Side::Lower => ((c - 1.0) / 2.0, packed_variance, -1.0),
        // (II.26) has the uniform law's (c^2 - 1) / 12, which is no bound for c > 2. The widest rising
        // law mixes the uniform one with an atom at c - 1.
        Side::Upper if c > 1.0 => (packed_mean, (2.0 * c - 1.0).powi(2) / 36.0, 1.0),
        Side::Upper => (0.0, 0.0, 1.0),
    };
    // The terms can cancel and the bounds can be tight, so each is moved out by more than its rounding.
    let rounding = 1e-13 * c / (c - batch.mean);
    let total = |terms: &[f64], psi: f64| {
        let size = terms.iter().map(|term| term.abs()).sum::<f64>() + psi + 1.0;
        terms.iter().sum::<f64>() + psi + outward * rounding * size
    };
    let (mean, variance) = queue_terms(batch, c);
    let clamped = |total: f64| if total < 0.0 { 0.0 } else { total };
    let (mean, variance) =
        (clamped(total(&mean, psi_mean)), clamped(total(&variance, psi_variance)));
    rows.put_moments(Metric::QueueContent, mean, variance);
    let margin = 1.0 + outward * 1e-13;
    for metric in [Metric::SystemContent, Metric::UnfinishedWork] {
        rows.put_moments(
            metric,
            (mean + batch.mean) * margin,
            (variance + batch.variance) * margin,
        );
    }
    rows.put(Quantity::mean(Metric::WaitingTime), mean / batch.mean);
    rows.put(Quantity::mean(Metric::Delay), (mean / batch.mean + 1.0) * margin);
    Ok(())
}

/// The mean and variance of (II.24b), the law that lies as close to c - 1 as its cap 1 / `spare` allows.
fn packed(c: f64, spare: f64) -> (f64, f64) {
    let full = spare.floor();
    let rest = (spare - full) / spare;
    // Counted down from c - 1: uniform on `full` values, and the rest of the mass on the next.
    let gap = (full + 1.0) / 2.0;
    let variance = (1.0 - rest) * ((full * full - 1.0) / 12.0 + rest * gap * gap);
    (c - 1.0 - ((full - 1.0) / 2.0 + rest * gap), variance)
}
