//! The loss in a finite buffer from the dominant pole of the unlimited one: Steyaert (II.58), with Psi
//! from (II.27). Above load 1 the pole lies inside the unit circle, and the formula still holds.

use super::moments::queue_terms;
use super::setting::slope;
use super::spectral::{Memory, QuietBoundary};
use super::{Gives, Method, Refusal, Setting, Sheet};
use crate::math::roots::positive_zero;
use crate::model::Metric;
use crate::results::Quantity;

pub(super) const METHOD: Method = Method {
    name: "finite_loss",
    side: None,
    metrics: &[Metric::Loss, Metric::LossRatio],
    gives: Gives::Both,
    needs_exact: false,
    applies: |setting| {
        setting.model.buffer().capacity.is_some_and(|capacity| capacity >= setting.servers)
            && setting.has_unit_service()
            && setting.is_iid()
            && ln_pole(setting).is_some()
    },
    write,
};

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

fn write(setting: &Setting, sheet: &mut Sheet) -> Result<(), Refusal> {
    let (model, c) = (setting.model, setting.servers as f64);
    let ln_z = ln_pole(setting).ok_or("the unlimited buffer has no dominant pole")?;
    let boundary = QuietBoundary::new(setting, Memory::OneSlot)?;
    let spare = c * (1.0 - model.load());
    let capacity = model.buffer().capacity.unwrap_or(0) as f64;
    // ln of Psi(z_0) zeta z_0^(1 - K) / (z_0 - 1), with zeta from (II.31b).
    let ln_ratio = (spare / slope(ln_z, |x| excess(setting, x))).ln()
        + 2.0 * boundary.ln_psi(ln_z)
        + (c - 1.0 - capacity) * ln_z;
    let tau = 1.0 / (-ln_ratio).exp_m1();
    let lost = spare * tau;
    if lost.is_nan() || lost < 0.0 {
        return Err("the capacity is too small for it: it gives a negative loss".into());
    }
    if lost > 0.0 {
        // The mean queue content of the unlimited buffer, continued past load 1.
        let iid = vec![vec![[0.0; 2]]; model.sources().count()];
        let queue = queue_terms(model.arrival_cumulants(), c).0.iter().sum::<f64>()
            + boundary.expansion(1.0, &iid)[0];
        let variance = lost * (1.0 - lost - 2.0 * queue + 2.0 / ln_z.exp_m1());
        sheet.put_moments(Metric::Loss, lost, variance);
        sheet.put(Quantity::mean(Metric::LossRatio), (lost / model.arrival_rate()).min(1.0));
        // E(0) / psi(0) is 1 / C_a.
        let lossy_slots = boundary.ln_total.exp() * -(-ln_z).exp_m1() * tau;
        sheet.put(Quantity::ccdf(Metric::Loss, 0), lossy_slots.min(1.0));
    }
    Ok(())
}
