//! Durations as the time that a Markov chain takes to finish.

use super::limits::{self, Refusal};
use super::poly;
use crate::math::Matrix;
use crate::math::gth::visits;
use crate::math::pmf::Pmf;
use crate::model::{Distribution, Law};

/// A duration of at least one slot, each of which is spent in one phase.
#[derive(Clone, Default)]
pub struct PhaseType {
    pub initial: Vec<f64>,
    /// For each phase, the phases of the next slot with their chances.
    pub moves: Vec<Vec<(usize, f64)>>,
    /// For each phase, the chance that its slot is the last.
    pub exit: Vec<f64>,
}

/// The table of a distribution; `what` names it in the refusal.
pub fn table(law: &Distribution, floor: f64, what: &str) -> Result<Pmf, Refusal> {
    law.table(floor, limits::TERMS).ok_or_else(|| {
        if law.tail_exponent().is_finite() {
            Refusal::heavy_tail(what)
        } else {
            Refusal::too_large(format!("{what} takes more than {} values", limits::TERMS))
        }
    })
}

impl PhaseType {
    /// Laws that are not of this type are cut where less than `floor` is left.
    pub fn of(law: &Distribution, floor: f64, what: &str) -> Result<Self, Refusal> {
        let fits = |phases: u64| {
            if phases <= limits::PHASES as u64 {
                return Ok(phases as usize);
            }
            Err(Refusal::too_large(format!(
                "{what} needs {phases} phases, and the limit is {}",
                limits::PHASES
            )))
        };
        let delay = law.shift.saturating_sub(1);
        match &law.law {
            &Law::NegativeBinomial { r, mean }
                if r.fract() == 0.0 && r <= mean.max(30.0) * 30.0 =>
            {
                fits(r as u64 + delay)?;
                Ok(Self::stages(r as usize, mean).delayed(delay as usize))
            }
            Law::PhaseType { initial, matrix, exit } => {
                let phases = 0..exit.len();
                fits(exit.len() as u64 + delay)?;
                let row = |i| {
                    phases.clone().map(|j| (j, matrix[(i, j)])).filter(|(_, p)| *p > 0.0).collect()
                };
                let mut chain = Self {
                    initial: initial.clone(),
                    moves: phases.clone().map(row).collect(),
                    exit: exit.clone(),
                };
                if law.shift == 0 {
                    chain.initial = chain.matrix().view().left_multiply(initial);
                }
                Ok(chain.delayed(delay as usize))
            }
            Law::Mixture(parts) if law.max().is_none() => {
                let mut union = Self::default();
                for (weight, part) in parts {
                    let part =
                        Distribution { shift: part.shift + law.shift, law: part.law.clone() };
                    union.append(*weight, Self::of(&part, floor, what)?);
                    fits(union.phases() as u64)?;
                }
                Ok(union)
            }
            _ => {
                let table = table(law, floor, what)?.trimmed(0.0);
                Ok(Self::by_age(fits(table.end() - 1)?, &table))
            }
        }
    }

    /// Phase `i` follows `i` earlier slots. Every duration starts in the same phase, so few
    /// configurations of the servers can follow a departure.
    fn by_age(longest: usize, table: &Pmf) -> Self {
        let longer = poly::beyond(table).p;
        let ends_at =
            |slots: u64| slots.checked_sub(table.first).map_or(0.0, |at| table.p[at as usize]);
        let onward = |i: usize| longer.get(i + 1).map(|later| (i + 1, later / longer[i]));
        Self {
            initial: (0..longest).map(|i| f64::from(i == 0)).collect(),
            moves: (0..longest).map(|i| onward(i).into_iter().collect()).collect(),
            exit: (0..longest).map(|i| ends_at(i as u64 + 1) / longer[i]).collect(),
        }
    }

    /// One slot, and one more for each failure before the `count`-th success; a phase counts successes.
    fn stages(count: usize, failures: f64) -> Self {
        let (success, failure) =
            (count as f64 / (count as f64 + failures), failures / (count as f64 + failures));
        let run = |length: usize| libm::pow(success, length as f64);
        Self {
            initial: (0..count).map(|i| f64::from(i == 0)).collect(),
            moves: (0..count)
                .map(|i| (i..count).map(|j| (j, run(j - i) * failure)).collect())
                .collect(),
            exit: (0..count).map(|i| run(count - i)).collect(),
        }
    }

    fn delayed(mut self, slots: usize) -> Self {
        for _ in 0..slots {
            self.moves.push(self.starts().collect());
            self.exit.push(0.0);
            self.initial.fill(0.0);
            self.initial.push(1.0);
        }
        self
    }

    fn append(&mut self, weight: f64, part: Self) {
        let first = self.phases();
        self.initial.extend(part.initial.iter().map(|p| weight * p));
        self.moves.extend(
            part.moves.iter().map(|row| row.iter().map(|&(j, p)| (first + j, p)).collect()),
        );
        self.exit.extend(part.exit);
    }

    pub fn phases(&self) -> usize {
        self.exit.len()
    }

    /// The phases of the first slot, with their chances.
    pub fn starts(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.initial.iter().copied().enumerate().filter(|(_, p)| *p > 0.0)
    }

    fn matrix(&self) -> Matrix {
        let mut matrix = Matrix::zeros(self.phases(), self.phases());
        for (i, row) in self.moves.iter().enumerate() {
            row.iter().for_each(|&(j, p)| matrix[(i, j)] = p);
        }
        matrix
    }

    /// The mean slots spent in each phase.
    pub fn occupancy(&self) -> Vec<f64> {
        visits(self.matrix().view(), &self.exit).0.view().left_multiply(&self.initial)
    }

    /// For each phase, the law of the slots left, its own included.
    pub fn residuals(&self, floor: f64) -> Result<Vec<Pmf>, Refusal> {
        let mut laws = vec![Pmf { first: 1, p: Vec::new() }; self.phases()];
        let (mut ending, mut running) = (self.exit.clone(), vec![1.0; self.phases()]);
        let earlier = |chances: &[f64]| -> Vec<f64> {
            self.moves.iter().map(|row| row.iter().map(|&(j, p)| p * chances[j]).sum()).collect()
        };
        for _ in 0..limits::TERMS.min(limits::ENTRIES / self.phases()) {
            laws.iter_mut().zip(&ending).for_each(|(law, &p)| law.p.push(p));
            (ending, running) = (earlier(&ending), earlier(&running));
            if running.iter().all(|&p| p < floor) {
                return Ok(laws.into_iter().map(|law| law.trimmed(0.0)).collect());
            }
        }
        Err(Refusal::too_large("the service time takes too many values"))
    }
}
