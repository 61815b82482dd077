//! A fitted source, written as a scenario.

use std::collections::BTreeMap;

use super::likelihood::Fitted;
use super::sample::Bin;
use crate::model::{Distribution, Law};

/// An event that the sample is expected to hold less often than this is left out.
const UNSEEN: f64 = 0.01;

/// `text` as a TOML string.
fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

pub(super) fn scenario(
    title: &str,
    servers: u64,
    service: &Distribution,
    fitted: &Fitted,
    bins: &[Bin],
) -> String {
    let mut text = format!("title = {}\n\n[buffer]\nservers = {servers}\n", quoted(title));
    if let Law::Finite(atoms) = &service.law
        && service.as_constant() != Some(1)
    {
        text += &format!(
            "service = {}\n",
            pmf(atoms.iter().map(|&(value, p)| (value + service.shift, p)).collect())
        );
    }
    let states = fitted.chain.batches.iter().zip(&fitted.slots);
    let batches: Vec<String> =
        states.map(|(chances, &slots)| batch(chances, slots, bins)).collect();
    if let [only] = &batches[..] {
        return format!("{text}\n[[source]]\ntype = \"iid\"\nbatch = {only}\n");
    }
    let rows: Vec<String> = fitted.chain.moves.iter().map(|row| probabilities(row)).collect();
    let lines =
        |items: &[String]| items.iter().map(|item| format!("  {item},\n")).collect::<String>();
    format!(
        "{text}\n[[source]]\ntype = \"modulated\"\ntransitions = [\n{}]\nbatch = [\n{}]\n",
        lines(&rows),
        lines(&batches)
    )
}

/// A state's batch: by name where the sample cannot tell it from a Poisson law, or else as a table.
fn batch(chances: &[f64], slots: f64, bins: &[Bin]) -> String {
    let mut atoms = BTreeMap::new();
    for (&p, bin) in chances.iter().zip(bins) {
        // A bin of several counts becomes the two next to its mean.
        *atoms.entry(bin.mean as u64).or_insert(0.0) += p * (1.0 - bin.mean.fract());
        *atoms.entry(bin.mean as u64 + 1).or_insert(0.0) += p * bin.mean.fract();
    }
    let likeliest = atoms.values().copied().fold(0.0, f64::max);
    atoms.retain(|_, p| *p * slots >= UNSEEN || *p == likeliest);
    let total: f64 = atoms.values().sum();
    atoms.values_mut().for_each(|p| *p /= total);
    let mean: f64 = atoms.iter().map(|(&count, p)| count as f64 * p).sum();
    let ln_poisson = |count: f64| count * libm::log(mean) - mean - libm::lgamma(count + 1.0);
    let deviance: f64 = atoms
        .iter()
        .map(|(&count, &p)| 2.0 * slots * p * (libm::log(p) - ln_poisson(count as f64)))
        .sum();
    // Akaike's criterion, with a margin because the states are not observed.
    if atoms.len() > 2 && deviance < 2.0 * atoms.len() as f64 + 6.0 {
        return format!("{{ dist = \"poisson\", mean = {} }}", rounded(mean));
    }
    pmf(atoms)
}

fn pmf(atoms: BTreeMap<u64, f64>) -> String {
    let (values, p): (Vec<u64>, Vec<f64>) = atoms.into_iter().unzip();
    match values[..] {
        [only] => only.to_string(),
        [0, 1] => format!("{{ dist = \"bernoulli\", p = {} }}", rounded(p[1])),
        _ => format!("{{ dist = \"pmf\", values = {values:?}, p = {} }}", probabilities(&p)),
    }
}

/// Six significant digits.
fn rounded(value: f64) -> f64 {
    format!("{value:.5e}").parse().unwrap_or(value)
}

/// A list that still sums to 1 once rounded: its largest entry takes up the rest.
fn probabilities(exact: &[f64]) -> String {
    let mut p: Vec<f64> = exact.iter().map(|&p| if p < 1e-15 { 0.0 } else { rounded(p) }).collect();
    let largest = (0..p.len()).max_by(|&a, &b| p[a].total_cmp(&p[b])).unwrap_or(0);
    p[largest] = ((p[largest] + 1.0 - p.iter().sum::<f64>()) * 1e13).round() / 1e13;
    format!("{p:?}")
}
