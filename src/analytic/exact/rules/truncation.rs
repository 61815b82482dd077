//! Where a chain may cut off a quantity that has no limit of its own. The first guess comes from its
//! decay rate. It only sets the size: the solution must then show that the cut is hardly ever reached.

use crate::math::pmf::Pmf;
use crate::math::search::least_integer;
use crate::model::{Class, Model};

/// The theta for which the work of the chosen classes, were they alone and never lost, has a tail like
/// `exp(-theta x)`. It is 0 if they overload the servers, and large if the work cannot build up.
pub fn decay_rate(model: &Model, is_chosen: impl Fn(&Class) -> bool) -> f64 {
    const LARGE: f64 = 50.0;
    let (classes, servers) = (model.classes(), model.buffer().servers as f64);
    let chosen = classes.iter().filter(|class| is_chosen(class));
    let work: f64 = chosen.map(|class| class.rate * class.service.mean()).sum();
    if work >= model.mean_working_servers() {
        return 0.0;
    }
    let excess = |theta: f64| {
        let weight =
            |class: &Class| if is_chosen(class) { class.service.ln_pgf(theta) } else { 0.0 };
        let served = model.buffer().available.as_ref().map_or(-servers * theta, |available| {
            available.ln_growth(&[-theta]).max(-model.mean_working_servers() * theta)
        });
        model.ln_growth(&classes.iter().map(weight).collect::<Vec<_>>()) + served
    };
    // A few percent will do, and each value may take a Perron root.
    let theta = |steps: u64| LARGE * libm::exp2(-(steps as f64) / 16.0);
    least_integer(|steps| (steps < 1024).then(|| excess(theta(steps)) <= 0.0)).map_or(0.0, theta)
}

/// Where a tail that falls at this rate becomes negligible, with a margin.
pub fn reach(rate: f64, negligible: f64) -> f64 {
    -1.03 * libm::log(negligible) / rate + 8.0
}

/// A higher cut, if `law` reaches this one too often.
pub fn raised(cut: u32, law: &Pmf, negligible: f64) -> Option<u32> {
    let from = |least: u32| -> f64 {
        law.iter().filter(|(x, _)| *x >= least.into()).map(|(_, p)| p).sum()
    };
    if from(cut) <= negligible {
        return None;
    }
    let (near, far) = (cut / 2, cut - cut / 4);
    let rate = libm::log(from(near) / from(far)) / f64::from(far - near);
    let wanted = f64::from(cut) + reach(rate, negligible / from(cut));
    Some(wanted.clamp(1.1 * f64::from(cut), 4.0 * f64::from(cut)) as u32)
}
