//! The loss in a finite buffer from the dominant pole z_0 of the unlimited one: Steyaert (II.58) and
//! (II.59). Above load 1 the pole lies inside the unit circle, and the formulas still hold.

mod factorisation;

use super::moments::queue_terms;
use super::setting::slope;
use super::spectral::{ApproximateBoundary, Memory};
use super::{GI_D_C, Gives, Method, Refusal, RowBuilder, Setting};
use crate::math::roots::positive_zero;
use crate::model::{Feature, Metric};
use crate::results::Quantity;

/// With the true Psi.
pub(super) const TRUE_BOUNDARY: Method = Method {
    name: "finite_loss",
    side: None,
    metrics: &[Metric::Loss, Metric::LossRatio, Metric::LossInLossSlot],
    gives: Gives::Both,
    needs_exact: false,
    supports: GI_D_C.with(&[Feature::Capacity, Feature::Overload]),
    applies: |setting| {
        setting.model.buffer().capacity.is_some_and(|capacity| capacity >= setting.servers)
            && ln_pole(setting).is_some()
    },
    write: |setting, rows| write(setting, factorisation::boundary_terms, rows),
};

/// With the Psi of (II.27).
pub(super) const ONE_SLOT: Method = Method {
    name: "finite_loss_m1",
    write: |setting, rows| write(setting, one_slot_terms, rows),
    ..TRUE_BOUNDARY
};

/// What (II.58) needs of the boundary polynomial Psi, with E the pgf of a slot's arrivals.
struct BoundaryTerms {
    /// ln(Psi(z_0) / z_0^(c - 1)).
    ln_at_pole: f64,
    /// ln(E(0) / Psi(0)).
    ln_empty_ratio: f64,
    /// The mean queue content of the unlimited buffer, continued past load 1.
    mean_queue: f64,
}

/// ln E(z) - c ln z.
fn excess(setting: &Setting, ln_z: f64) -> f64 {
    setting.model.ln_work_growth(ln_z) - setting.servers as f64 * ln_z
}

/// ln z_0, for the positive zero z_0 of E(z) - z^c other than 1.
fn ln_pole(setting: &Setting) -> Option<f64> {
    let load = setting.model.load();
    if (load - 1.0).abs() < 1e-6 {
        None
    } else if load < 1.0 {
        setting.model.work_decay_rate()
    } else {
        positive_zero(200.0, |x| excess(setting, -x) - 1e-13 * x).map(|x| -x)
    }
}

/// (II.19), where `psi_mean` is Psi'(1).
fn mean_queue(setting: &Setting, psi_mean: f64) -> f64 {
    let (terms, _) = queue_terms(setting.model.arrival_cumulants(), setting.servers as f64);
    terms.iter().sum::<f64>() + psi_mean
}

fn one_slot_terms(setting: &Setting, ln_z: f64) -> Result<BoundaryTerms, Refusal> {
    let boundary = ApproximateBoundary::new(setting, Memory::OneSlot)?;
    let iid = vec![vec![[0.0; 2]]; setting.model.sources().count()];
    Ok(BoundaryTerms {
        ln_at_pole: boundary.ln_psi(ln_z),
        ln_empty_ratio: boundary.ln_total,
        mean_queue: mean_queue(setting, boundary.expansion(1.0, &iid)[0]),
    })
}

fn write(
    setting: &Setting,
    terms: fn(&Setting, f64) -> Result<BoundaryTerms, Refusal>,
    rows: &mut RowBuilder,
) -> Result<(), Refusal> {
    let (model, c) = (setting.model, setting.servers as f64);
    let ln_z = ln_pole(setting).ok_or("the unlimited buffer has no dominant pole")?;
    let BoundaryTerms { ln_at_pole, ln_empty_ratio, mean_queue } = terms(setting, ln_z)?;
    let spare = c * (1.0 - model.load());
    let capacity = model.buffer().capacity.unwrap_or(0) as f64;
    // ln of Psi(z_0) zeta z_0^(1 - K) / (z_0 - 1), with zeta from (II.31b).
    let ln_ratio = (spare / slope(ln_z, |x| excess(setting, x))).ln()
        + 2.0 * ln_at_pole
        + (c - 1.0 - capacity) * ln_z;
    let tau = 1.0 / (-ln_ratio).exp_m1();
    let lost = spare * tau;
    if lost.is_nan() || lost < 0.0 {
        return Err("the capacity is too small for it: it gives a negative loss".into());
    }
    if lost > 0.0 {
        let square_over_mean = 1.0 - 2.0 * mean_queue + 2.0 / ln_z.exp_m1();
        rows.put_moments(Metric::Loss, lost, lost * (square_over_mean - lost));
        rows.put(Quantity::mean(Metric::LossRatio), (lost / model.arrival_rate()).min(1.0));
        let lossy_slots = ln_empty_ratio.exp() * -(-ln_z).exp_m1() * tau;
        rows.put(Quantity::ccdf(Metric::Loss, 0), lossy_slots.min(1.0));
        let in_lossy_slot = lost / lossy_slots;
        let variance = in_lossy_slot * (square_over_mean - in_lossy_slot);
        rows.put_moments(Metric::LossInLossSlot, in_lossy_slot, variance);
    }
    Ok(())
}
