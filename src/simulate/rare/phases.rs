//! A duration as the number of slots that a Markov chain spends among some phases.

use super::Refusal;
use crate::model::{Distribution, Law};

pub(super) struct Phases {
    /// The phase of the first slot.
    pub first: Vec<(usize, f64)>,
    pub rows: Vec<Phase>,
    /// The probability of the durations that are left out; 0 unless a table had to be cut.
    pub cut: f64,
}

pub(super) struct Phase {
    /// The phase of the next slot.
    pub next: Vec<(usize, f64)>,
    /// The chance that this slot is the last.
    pub exit: f64,
}

impl Phases {
    /// At most `most` phases, which never lead to earlier ones unless the law is given as phase-type.
    pub fn new(duration: &Distribution, most: usize) -> Result<Self, Refusal> {
        let attempt = |cut| {
            let mut phases = Self { first: Vec::new(), rows: Vec::new(), cut: 0.0 };
            phases.first = phases.add(duration, 0, cut, most)?;
            (phases.rows.len() <= most).then_some(phases)
        };
        [1e-150, 1e-60, 1e-30].into_iter().find_map(attempt).ok_or_else(|| {
            format!("a duration with mean {:.4} needs more than {most} phases", duration.mean())
        })
    }

    /// Adds the phases of `duration` + `shift` and returns the law of the first.
    fn add(
        &mut self,
        duration: &Distribution,
        shift: u64,
        cut: f64,
        most: usize,
    ) -> Option<Vec<(usize, f64)>> {
        let least = shift + duration.shift;
        match &duration.law {
            Law::Mixture(parts) => {
                let mut first = Vec::new();
                for (weight, part) in parts {
                    let entries = self.add(part, least, cut, most)?;
                    first.extend(entries.into_iter().map(|(phase, p)| (phase, weight * p)));
                }
                Some(first)
            }
            Law::PhaseType { initial, matrix, exit } if least > 0 => {
                self.add_matrix(least - 1, most, initial, |i, j| matrix[(i, j)], |i| exit[i])
            }
            &Law::NegativeBinomial { r, mean } if least > 0 && r.fract() == 0.0 && r <= 100.0 => {
                // The phase counts the successes so far, and each further slot is a failure.
                let successes = |count: f64| libm::pow(r / (mean + r), count);
                let step = |i: usize, j: usize| {
                    j.checked_sub(i).map_or(0.0, |gain| successes(gain as f64) * mean / (mean + r))
                };
                let initial: Vec<f64> = (0..r as usize).map(|i| f64::from(i == 0)).collect();
                self.add_matrix(least - 1, most, &initial, step, |i| successes(r - i as f64))
            }
            _ => self.add_ages(duration, shift, cut, most),
        }
    }

    /// A phase-type duration that follows `lead` fixed slots.
    fn add_matrix(
        &mut self,
        lead: u64,
        most: usize,
        initial: &[f64],
        step: impl Fn(usize, usize) -> f64,
        exit: impl Fn(usize) -> f64,
    ) -> Option<Vec<(usize, f64)>> {
        let start = self.rows.len();
        let body = Some(start + usize::try_from(lead).ok()?).filter(|body| *body <= most)?;
        let positive = |p: &dyn Fn(usize) -> f64| -> Vec<(usize, f64)> {
            (0..initial.len()).map(|j| (body + j, p(j))).filter(|entry| entry.1 > 0.0).collect()
        };
        let entering =
            |phase| if phase < body { vec![(phase, 1.0)] } else { positive(&|j| initial[j]) };
        self.rows.extend((start..body).map(|phase| Phase { next: entering(phase + 1), exit: 0.0 }));
        let row = |i| Phase { next: positive(&|j| step(i, j)), exit: exit(i) };
        self.rows.extend((0..initial.len()).map(row));
        Some(entering(start))
    }

    /// One phase for each age.
    fn add_ages(
        &mut self,
        duration: &Distribution,
        shift: u64,
        cut: f64,
        most: usize,
    ) -> Option<Vec<(usize, f64)>> {
        let table = duration.table(cut, most)?;
        let (start, longest) = (self.rows.len(), shift + table.end() - 1);
        if start as u64 + longest > most as u64 {
            return None;
        }
        if (duration.min(), duration.max()) != (table.first, Some(table.end() - 1)) {
            self.cut = cut;
        }
        let mut longer = 0.0;
        for age in (1..=longest).rev() {
            let mass = age.checked_sub(shift + table.first).map_or(0.0, |k| table.p[k as usize]);
            let next = (longer > 0.0).then(|| (start + age as usize, longer / (longer + mass)));
            longer += mass;
            self.rows.push(Phase { next: next.into_iter().collect(), exit: mass / longer });
        }
        self.rows[start..].reverse();
        Some(vec![(start, 1.0)])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn phases_last_as_long_as_their_duration() {
        let geometric = Distribution::geometric(9.0).unwrap().shifted(2).unwrap();
        let laws = [
            Distribution::pmf(&[7, 0, 3], &[0.2, 0.5, 0.3]),
            Distribution::poisson(4.0),
            Distribution::negative_binomial(3.0, 4.0),
            Distribution::negative_binomial(1.5, 2.0),
            Distribution::mixture(&[0.9, 0.1], vec![Distribution::constant(2), geometric]),
            Distribution::phase_type(&[0.6, 0.4], &[vec![0.2, 0.3], vec![0.1, 0.4]]),
        ];
        for (law, shift) in laws.iter().flat_map(|law| [(law, 1), (law, 3)]) {
            let law = law.clone().unwrap().shifted(shift).unwrap();
            let phases = Phases::new(&law, 2000).unwrap();
            let mut now = phases.first.clone();
            for tail in law.ccdf(40) {
                let alive: f64 = now.iter().map(|entry| entry.1).sum();
                assert!((alive - tail).abs() <= 1e-12 * tail, "{alive} for {tail} in {law:?}");
                let mut next = vec![0.0; phases.rows.len()];
                for (phase, p) in now {
                    let row = &phases.rows[phase];
                    let total: f64 = row.next.iter().map(|entry| entry.1).sum();
                    assert!((total + row.exit - 1.0).abs() < 1e-14);
                    row.next.iter().for_each(|&(to, q)| next[to] += p * q);
                }
                now = next.into_iter().enumerate().collect();
            }
        }
    }
}
