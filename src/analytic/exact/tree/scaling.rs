//! A source with its rate multiplied by a factor: its chain stays, and each batch is scaled.

use super::super::limits::Refusal;
use super::super::phase_type::table;
use super::super::poly;
use crate::math::pmf::Pmf;
use crate::model::{Distribution, Emission, Law, ModelError};

/// Below 1, each packet is kept with probability `factor`. Above 1, a law that is the thinning of another
/// of its family becomes that one; any other is summed floor(`factor`) times, and once more thinned.
/// Tables are cut at `floor`.
pub fn scaled(emission: &Emission, factor: f64, floor: f64) -> Result<Emission, Refusal> {
    let batch = match emission {
        Emission::Batch(batch) => scaled_batch(batch, factor, floor),
        Emission::Packets(packets) => {
            scaled_constant(packets.len() as u64, factor).map_err(refusal)
        }
    };
    batch.map(Emission::Batch)
}

fn refusal(error: ModelError) -> Refusal {
    Refusal::no_method(format!("a batch cannot be scaled that far: {}", error.cause))
}

fn scaled_constant(packets: u64, factor: f64) -> Result<Distribution, ModelError> {
    Distribution::binomial(packets, factor.fract())?.shifted(packets.saturating_mul(factor as u64))
}

fn scaled_batch(batch: &Distribution, factor: f64, floor: f64) -> Result<Distribution, Refusal> {
    let scaled = match (batch.shift, &batch.law) {
        _ if batch.max().is_some_and(|most| most <= 1) => scaled_constant(1, batch.mean() * factor),
        (0, &Law::Binomial { n, p }) => scaled_constant(n, p * factor),
        (0, &Law::Poisson { mean }) => Distribution::poisson(mean * factor),
        (0, &Law::NegativeBinomial { r, mean }) => {
            Distribution::negative_binomial(r, mean * factor)
        }
        (0, Law::Mixture(parts)) => {
            let weights: Vec<f64> = parts.iter().map(|(weight, _)| *weight).collect();
            let parts = parts.iter().map(|(_, part)| scaled_batch(part, factor, floor));
            Distribution::mixture(&weights, parts.collect::<Result<_, _>>()?)
        }
        _ => {
            let whole = table(batch, floor / factor.max(1.0), "a batch")?;
            let kept = Pmf { first: 0, p: vec![1.0 - factor.fract(), factor.fract()] };
            let thinned = poly::compound(&whole, &kept, floor);
            let sum = poly::product(&whole.power(factor as u64, floor), &thinned, floor);
            Distribution::pmf(&(sum.first..sum.end()).collect::<Vec<_>>(), &sum.p)
        }
    };
    scaled.map_err(refusal)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_batch_has_its_mean_scaled_and_is_thinned_below_1() {
        let geometric = Distribution::geometric(0.4).unwrap();
        for batch in [
            Distribution::constant(3),
            Distribution::bernoulli(0.3).unwrap(),
            Distribution::binomial(4, 0.6).unwrap(),
            Distribution::clumped(0.3, 4.0).unwrap(),
            Distribution::pmf(&[0, 2, 5], &[0.8, 0.15, 0.05]).unwrap(),
            geometric.clone().shifted(1).unwrap(),
            geometric,
        ] {
            for factor in [0.3, 1.0, 1.7, 5.25] {
                let scaled = scaled_batch(&batch, factor, 1e-20).unwrap();
                assert!((scaled.mean() / (factor * batch.mean()) - 1.0).abs() < 1e-12, "{batch:?}");
                let thinned = factor * (factor * batch.variance() + (1.0 - factor) * batch.mean());
                assert!(factor > 1.0 || (scaled.variance() - thinned).abs() < 1e-12, "{batch:?}");
            }
        }
    }
}
