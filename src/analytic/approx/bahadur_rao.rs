//! The Bahadur-Rao refinement of Chernoff's bound for many sources, in its form for whole numbers:
//! P(arrivals >= a) = exp(-I(a)) / ((1 - exp(-s)) sqrt(2 pi phi''(s))), where phi'(s) = a.

use super::chernoff::{self, LARGEST_TILT, generator, rate_function};
use super::row_builder::Density;
use super::{Gives, Method, Refusal, RowBuilder, Setting};
use crate::math::gcd;
use crate::model::{Emission, Metric, Process};

pub(super) const METHOD: Method = Method {
    name: "bahadur_rao",
    side: None,
    metrics: &[Metric::Arrivals],
    gives: Gives::Tails,
    needs_exact: false,
    supports: chernoff::SUPPORTS,
    applies: |setting| {
        setting.has_many_sources() && chernoff::applies(setting) && span(setting) == 1
    },
    write,
};

/// The greatest common divisor of the differences between the numbers of arrivals that can occur.
fn span(setting: &Setting) -> u64 {
    let spans = setting.model.sources().map(|(source, _)| match &source.process {
        Process::Markov(chain) => {
            let lattice = |emission: &Emission| match emission {
                Emission::Batch(batch) => (batch.min(), batch.span()),
                Emission::Packets(packets) => (packets.len() as u64, 0),
            };
            let (origin, _) = lattice(&chain.moves[0].emission);
            let lattices = chain.moves.iter().map(|step| lattice(&step.emission));
            lattices.fold(0, |all, (least, span)| gcd(gcd(all, span), least.abs_diff(origin)))
        }
        Process::OnOff(onoff) => gcd(onoff.batch.min(), onoff.batch.span()),
        Process::Train(_) | Process::Trace(_) => 1,
    });
    spans.fold(0, gcd)
}

fn write(setting: &Setting, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let model = setting.model;
    let mut tilt = 1.0;
    rows.put_tail(Metric::Arrivals, None, Density::Usual, |x| {
        let level = x as f64 + 1.0;
        if level <= model.arrival_rate() {
            return f64::NAN;
        }
        let rate;
        (tilt, rate) = rate_function(model, level, tilt);
        let step = 1e-3 * tilt.clamp(0.01, 1.0);
        let curvature = (generator(model, tilt + step) - 2.0 * generator(model, tilt)
            + generator(model, tilt - step))
            / (step * step);
        // From the peak rate on, the tilted law is a point and no normal law fits it.
        if tilt > 0.99 * LARGEST_TILT || curvature < 1e-2 {
            return 0.0;
        }
        (-rate).exp() / (-(-tilt).exp_m1() * (std::f64::consts::TAU * curvature).sqrt())
    });
    Ok(())
}
