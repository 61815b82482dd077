//! The joint law of the next occupancy and the batch, for all copies of a source together.

use crate::math::pmf::Pmf;
use crate::model::MarkovSource;
use crate::simulate::sampling::NEGLIGIBLE;

/// Outcomes with their probabilities. An outcome's key is `batch * codes + code`, where `code` is the
/// sum of the codes of the copies' states, so that the keys of independent copies add.
type Law = Vec<(usize, f64)>;

/// For each phase, its occupancy and its outcomes as (next phase, batch, probability).
pub struct JointLaw {
    pub phases: Vec<Vec<u64>>,
    pub rows: Vec<Vec<(usize, u64, f64)>>,
}

/// Multiplications after which the tables are not worth their building time.
const BUDGET: usize = 20_000_000;
const MOST_KEYS: usize = 1 << 22;

struct Convolver {
    sums: Vec<f64>,
    spent: usize,
}

impl Convolver {
    fn convolve(&mut self, a: &Law, b: &Law) -> Option<Law> {
        self.spent += a.len() * b.len();
        let top = |law: &Law| law.iter().map(|outcome| outcome.0).max().unwrap_or(0);
        let keys = top(a) + top(b) + 1;
        if self.spent > BUDGET || keys > MOST_KEYS {
            return None;
        }
        self.sums.resize(keys.max(self.sums.len()), 0.0);
        let mut seen = Vec::new();
        for (i, p) in a {
            for (j, q) in b.iter().filter(|(_, q)| p * q > NEGLIGIBLE * 1e-6) {
                if self.sums[i + j] == 0.0 {
                    seen.push(i + j);
                }
                self.sums[i + j] += p * q;
            }
        }
        Some(
            seen.into_iter()
                .map(|key| (key, std::mem::take(&mut self.sums[key])))
                .filter(|(_, p)| *p > NEGLIGIBLE)
                .collect(),
        )
    }
}

/// All ways to put `copies` into `states`, in lexicographic order; `None` if there are over `most`.
fn occupancies(states: usize, copies: u64, most: usize) -> Option<Vec<Vec<u64>>> {
    let mut all = vec![Vec::new()];
    for state in 1..=states {
        let extend = |head: &Vec<u64>| {
            let (left, head) = (copies - head.iter().sum::<u64>(), head.clone());
            (if state == states { left } else { 0 }..=left)
                .map(move |here| [&head[..], &[here]].concat())
        };
        all = all.iter().flat_map(extend).take(most + 1).collect();
        if all.len() > most {
            return None;
        }
    }
    Some(all)
}

impl JointLaw {
    /// From each move's batch. `None` if there are over `most` phases or too many outcomes.
    pub fn new(source: &MarkovSource, copies: u64, batches: &[Pmf], most: usize) -> Option<Self> {
        let phases = occupancies(source.states(), copies, most)?;
        // Digits in base copies + 1 tell every occupancy apart; for one copy, the state itself does.
        let code_of = |state: usize| match (copies, state) {
            (1, _) | (_, 0) => Some(state),
            _ => {
                (copies as usize + 1).checked_pow(state as u32 - 1).filter(|code| *code < MOST_KEYS)
            }
        };
        let code: Vec<usize> = (0..source.states()).map(code_of).collect::<Option<_>>()?;
        let codes =
            Some(copies as usize * code[code.len() - 1] + 1).filter(|codes| *codes < MOST_KEYS)?;
        let mut phase_of = vec![0; codes];
        for (phase, occupancy) in phases.iter().enumerate() {
            phase_of[occupancy
                .iter()
                .zip(&code)
                .map(|(&copies, code)| copies as usize * code)
                .sum::<usize>()] = phase;
        }
        let mut single = vec![Law::new(); source.states()];
        for (step, batch) in source.moves.iter().zip(batches) {
            single[step.from].extend(
                batch
                    .iter()
                    .filter(|(_, p)| *p > 0.0)
                    .map(|(size, p)| (size as usize * codes + code[step.to], step.probability * p)),
            );
        }
        let mut convolver = Convolver { sums: Vec::new(), spent: 0 };
        let mut powers = Vec::new();
        for single in &single {
            let mut own = vec![vec![(0, 1.0)]];
            for n in 0..copies as usize {
                own.push(convolver.convolve(&own[n], single)?);
            }
            powers.push(own);
        }
        let mut row = |occupancy: &Vec<u64>| {
            let mut occupied = powers.iter().zip(occupancy).filter(|(_, copies)| **copies > 0);
            let law = occupied.try_fold(vec![(0, 1.0)], |law, (powers, &copies)| {
                convolver.convolve(&law, &powers[copies as usize])
            })?;
            Some(
                law.into_iter()
                    .map(|(key, p)| (phase_of[key % codes], (key / codes) as u64, p))
                    .collect(),
            )
        };
        let rows = phases.iter().map(&mut row).collect::<Option<_>>()?;
        Some(Self { phases, rows })
    }
}

impl JointLaw {
    /// The law of two steps, whose batch is the first's plus 2^`bits` times the second's. `None` if a batch does not
    /// fit so many bits, or there are too many outcomes.
    pub fn twice(&self, bits: u32) -> Option<Self> {
        let outcomes = || self.rows.iter().flatten();
        let products: usize = outcomes().map(|outcome| self.rows[outcome.0].len()).sum();
        if products > BUDGET / 10 || outcomes().any(|outcome| outcome.1 >> bits > 0) {
            return None;
        }
        let mut sums = vec![0.0; self.rows.len() << (2 * bits)];
        let row = |first: &Vec<(usize, u64, f64)>| {
            for &(between, early, p) in first {
                for &(phase, late, q) in &self.rows[between] {
                    sums[(phase << (2 * bits)) + (early + (late << bits)) as usize] += p * q;
                }
            }
            let taken =
                sums.iter_mut().map(std::mem::take).enumerate().filter(|(_, p)| *p > NEGLIGIBLE);
            taken.map(|(key, p)| (key >> (2 * bits), key as u64 % (1 << (2 * bits)), p)).collect()
        };
        Some(Self { phases: self.phases.clone(), rows: self.rows.iter().map(row).collect() })
    }
}
