//! The geometric tail of a multiplexer of general on/off sources: Wittevrongel and Bruneel, *Deriving
//! the tail distribution of the buffer contents in a statistical multiplexer with general heterogeneous
//! on/off sources*, section 5. The pole is exact; the residue takes an empty buffer for a slot in which
//! every source is off.

use super::setting::slope;
use super::spectral::{Pole, put_tails};
use super::{BACKLOG_AND_COEFFICIENT, Gives, Method, Refusal, Setting};
use crate::model::{Feature, Features};

/// Aperiodic on/off sources at one server, with one slot a packet.
pub(super) const MULTIPLEXER: Features = Features::of(&[
    Feature::OnOffSource,
    Feature::SeveralClasses,
    Feature::FixedOrder,
    Feature::Lcfs,
]);

pub(super) const METHOD: Method = Method {
    name: "onoff_residue",
    side: None,
    metrics: BACKLOG_AND_COEFFICIENT,
    gives: Gives::Tails,
    needs_exact: false,
    supports: MULTIPLEXER,
    applies: |setting| setting.onoff_multiplexer().is_some(),
    write: |setting, rows| {
        let (ln_z, coefficient) = geometric_tail(setting)?;
        put_tails(setting, &Pole::single(ln_z, coefficient).into(), rows);
        Ok(())
    },
};

/// ln z_0 and the coefficient -theta / (z_0 (z_0 - 1)) of P(s > S) = coefficient z_0^-S, from (27),
/// (32), (39), (40) and (43). A and B are the pgfs of the on and off periods, and F solves (29).
pub(super) fn geometric_tail(setting: &Setting) -> Result<(f64, f64), Refusal> {
    let (sources, ln_z) =
        setting.onoff_multiplexer().zip(setting.decay()).ok_or("the tail is not geometric")?;
    // F'(z_0), and ln of Q(z_0) / Omega.
    let (mut derivative, mut ln_ratio) = (0.0, 0.0);
    for (source, copies) in sources {
        let ln_f = source.ln_growth(ln_z);
        // A(z / F) = 1 / B(1 / F).
        let ln_b = source.off.ln_pgf(-ln_f);
        let on = slope(ln_z - ln_f, |x| source.on.ln_pgf(x));
        let cycle = on + slope(-ln_f, |x| source.off.ln_pgf(x));
        let q = (-ln_b).exp_m1() / (ln_f.exp_m1() * source.off.mean());
        let omega =
            (ln_z - ln_f).exp_m1() * -(-ln_f).exp_m1() * cycle / (ln_z.exp_m1() * -ln_b.exp_m1());
        derivative += copies * on / cycle;
        ln_ratio += copies * (q / omega).ln();
    }
    let coefficient = (1.0 - setting.model.load()) * ln_ratio.exp() / (derivative - 1.0);
    if coefficient > 0.0 && coefficient.is_finite() {
        Ok((ln_z, coefficient))
    } else {
        Err("its residue is beyond the range of floating-point numbers".into())
    }
}
