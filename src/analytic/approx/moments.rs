//! Means and variances with approximate boundary probabilities: Steyaert (II.28), (III.27) to (III.30),
//! (III.52), (III.53), (IV.11) and (IV.14).

use super::spectral::{ApproximateBoundary, Memory};
use super::{BACKLOG, Gives, MARKOVIAN, Method, Refusal, RowBuilder, Setting};
use crate::math::cumulants::Cumulants;
use crate::math::gth::Elimination;
use crate::model::{MarkovSource, Metric};
use crate::results::Quantity;

pub(super) const ONE_SLOT: Method = Method {
    name: "moments_m1",
    side: None,
    metrics: BACKLOG,
    gives: Gives::Moments,
    needs_exact: false,
    supports: MARKOVIAN,
    applies,
    write: |setting, rows| write(setting, Memory::OneSlot, rows),
};

/// With M chosen by (III.22).
pub(super) const MATCHED: Method = Method {
    name: "moments_auto",
    applies: |setting| applies(setting) && !setting.is_iid(),
    write: |setting, rows| write(setting, Memory::Matched, rows),
    ..ONE_SLOT
};

fn applies(setting: &Setting) -> bool {
    (setting.servers == 1 || setting.has_unit_service()) && setting.chains().is_some()
}

/// The terms of the mean and of the variance of the work left waiting, but for those with Psi:
/// (III.27a) and (III.28a). `offered` describes the work per slot of a long time.
pub(super) fn queue_terms(offered: Cumulants, servers: f64) -> ([f64; 3], [f64; 4]) {
    let spare = servers - offered.mean;
    let heavy = offered.variance / (2.0 * spare);
    (
        [heavy, -offered.mean / 2.0, -(servers - 1.0) / 2.0],
        [
            offered.third / (3.0 * spare),
            heavy * heavy,
            -offered.variance / 2.0,
            (1.0 - spare * spare) / 12.0,
        ],
    )
}

fn write(setting: &Setting, memory: Memory, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let (model, servers) = (setting.model, setting.servers as f64);
    let boundary = ApproximateBoundary::new(setting, memory)?;
    let weight = model.service_cumulants();
    let offered = model.long_run_cumulants(&weight);
    let spare = servers - offered.mean;
    let chains = setting.chains().unwrap_or_default().into_iter().zip(model.sources());
    let (perron, others): (Vec<_>, Vec<_>) =
        chains.map(|((chain, _), (_, classes))| eigenvectors(chain, &weight[classes])).unzip();

    let [psi_mean, psi_second] = boundary.expansion(1.0, &perron);
    let (mean, variance) = queue_terms(offered, servers);
    let waiting_mean = mean.iter().sum::<f64>() + psi_mean;
    if waiting_mean < -1e-12 * mean[0] {
        return Err("it gives a negative mean".into());
    }
    let waiting_variance = variance.iter().sum::<f64>()
        + (2.0 * psi_second - psi_mean * psi_mean)
        + 2.0 * spare * boundary.expansion(0.0, &others)[0];
    // (III.29)
    let work_mean = waiting_mean + offered.mean;
    let work_variance =
        waiting_variance + offered.variance + 2.0 * spare * boundary.expansion(0.0, &perron)[0];
    rows.put_moments(Metric::UnfinishedWork, work_mean, work_variance);

    let Some(service) = model.common_service().map(|service| service.cumulants()) else {
        return Ok(());
    };
    if setting.has_unit_service() {
        rows.put_moments(Metric::SystemContent, work_mean, work_variance);
        rows.put_moments(Metric::QueueContent, waiting_mean, waiting_variance);
    }
    // The work in a busy system is a wait and an independent residual service time (IV.13).
    let [_, square, cube] = service.moments_about(0.0);
    let residual = (square + service.mean) / (2.0 * service.mean);
    let residual_variance =
        (2.0 * cube + 3.0 * square + service.mean) / (6.0 * service.mean) - residual * residual;
    let wait = (work_mean / offered.mean - residual).max(0.0);
    let wait_variance = if setting.servers == 1 && setting.is_fcfs() {
        // (IV.14a), whose last term is printed with the wrong sign.
        (work_variance - spare * work_mean * work_mean / offered.mean) / offered.mean
            - residual_variance
    } else {
        f64::NAN
    };
    rows.put_moments(Metric::WaitingTime, wait, wait_variance);
    rows.put_moments(Metric::Delay, wait + service.mean, wait_variance + service.variance);
    if !setting.has_unit_service() {
        rows.put(Quantity::mean(Metric::QueueContent), model.arrival_rate() * wait);
        rows.put(
            Quantity::mean(Metric::SystemContent),
            model.arrival_rate() * (wait + service.mean),
        );
    }
    Ok(())
}

/// For each state, the first two Taylor coefficients in ln z of the Perron vector u_1, and the first
/// of the sum of u_k / (1 - lambda_k) over the other modes, as in (III.28c).
fn eigenvectors(chain: &MarkovSource, weight: &[Cumulants]) -> (Vec<[f64; 2]>, Vec<[f64; 2]>) {
    let rate = chain.slot_cumulants(weight).mean;
    let apply = |order: usize, vector: &[f64]| {
        let mut image = vec![0.0; chain.states()];
        for step in &chain.moves {
            let moment = step.emission.cumulants(weight).moments_about(rate)[order - 1];
            image[step.from] += step.probability * moment * vector[step.to];
        }
        image
    };
    let average =
        |vector: &[f64]| chain.stationary.iter().zip(vector).map(|(p, x)| p * x).sum::<f64>();
    let centred = |vector: &[f64]| vector.iter().map(|x| x - average(vector)).collect::<Vec<f64>>();
    let elimination = Elimination::new(&chain.transitions);
    let deviation = |reward: &[f64]| centred(&elimination.potential(&centred(reward)));

    let ones = vec![1.0; chain.states()];
    let first = deviation(&apply(1, &ones));
    let reward: Vec<f64> =
        apply(2, &ones).iter().zip(apply(1, &first)).map(|(a, b)| a / 2.0 + b).collect();
    let summed = deviation(&first);
    // The thesis scales u_1 so that w_1 u_1 = 1, where the entries of w_1 sum to 1.
    let scaling = average(&apply(1, &summed));
    let perron =
        first.iter().zip(deviation(&reward)).map(|(&first, second)| [first, second - scaling]);
    (perron.collect(), summed.iter().map(|x| [-x, 0.0]).collect())
}
