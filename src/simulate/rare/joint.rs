//! All copies of some sources as one chain, whose slot is one lookup. It serves where their
//! occupancies, the *phases*, are few.

use std::collections::BTreeMap;

use super::lookup::{LookupTable, NEGLIGIBLE};
use crate::simulate::rare::chain::Cohort;
use crate::simulate::rare::draw::Rng;
use crate::simulate::rare::kernel::{Kernel, Occupancy};

const MOST_CODES: usize = 1 << 18;
/// Multiplications after which the tables are not worth their building time.
const BUDGET: usize = 3_000_000;
/// An entry of a table is the packets above so many bits of phase.
pub(super) const PHASE_BITS: u32 = 12;

/// Keys with their probabilities. A key is `packets * codes + code`, where `code` is the sum of the
/// codes of the copies' states, so that the keys of independent copies add.
type KeyLaw = Vec<(usize, f64)>;

pub(super) struct PhaseRow {
    pub table: LookupTable,
    /// The sum over the copies of [`Kernel::ln_growth`].
    pub ln_growth: f64,
}

pub(super) struct JointChain {
    /// For each state.
    codes: Vec<usize>,
    phase_of_code: Vec<u16>,
    pub phases: Vec<Occupancy>,
    pub rows: Vec<PhaseRow>,
}

impl JointChain {
    /// `None` if it would have over `most` phases, or take long to build. The phases depend on the cohorts alone.
    pub fn new(kernel: &Kernel, cohorts: &[Cohort], most: usize) -> Option<Self> {
        let (mut codes, mut all_codes, mut phases) = (Vec::new(), 1, vec![Occupancy::default()]);
        for cohort in cohorts {
            let (first, states, copies) =
                (codes.len(), cohort.chain.states, cohort.copies as usize);
            // Digits in base copies + 1 tell all occupancies apart; for one copy, the state does.
            for state in 0..states {
                let digit = match (copies, state) {
                    (1, _) | (_, 0) => state,
                    _ => (copies + 1).checked_pow(state as u32 - 1)?,
                };
                codes.push(digit.checked_mul(all_codes).filter(|code| *code < MOST_CODES)?);
            }
            all_codes =
                Some(all_codes + copies * codes.last()?).filter(|all| *all <= MOST_CODES)?;
            phases = with_copies(phases, first as u32..codes.len() as u32, cohort.copies, most)?;
        }
        let mut phase_of_code = vec![0; all_codes];
        for (phase, occupancy) in phases.iter().enumerate() {
            phase_of_code[code(&codes, occupancy)] = phase as u16;
        }
        let single = |state: usize| {
            let keys = kernel.outcomes(state).flat_map(|(_, outcome, p)| {
                let to = codes[outcome.to as usize];
                let key = move |(size, q): (u64, f64)| (size as usize * all_codes + to, p * q);
                outcome.load.sizes().into_iter().map(key)
            });
            keys.collect()
        };
        let mut powers = Powers { single, known: BTreeMap::new(), spent: 0 };
        let mut rows = Vec::new();
        for occupancy in &phases {
            let mut law = vec![(0, 1.0)];
            for &(state, copies) in &occupancy.0 {
                let group = powers.of(state, copies)?;
                law = powers.convolve(&law, &group)?;
            }
            if law.last()?.0 / all_codes >= (u32::MAX >> PHASE_BITS) as usize {
                return None;
            }
            let entry = |&(key, p): &(usize, f64)| {
                let packets = (key / all_codes) as u32;
                (packets << PHASE_BITS | u32::from(phase_of_code[key % all_codes]), p)
            };
            let ln_growth = occupancy.total(|state| kernel.ln_growth[state]);
            rows.push(PhaseRow { table: LookupTable::new(law.iter().map(entry)), ln_growth });
        }
        Some(Self { codes, phase_of_code, phases, rows })
    }

    #[inline]
    pub fn phase(&self, occupancy: &Occupancy) -> usize {
        self.phase_of_code[code(&self.codes, occupancy)].into()
    }

    /// The next phase and the packets.
    #[inline(always)]
    pub fn step(&self, phase: usize, rng: &mut Rng) -> (usize, u64) {
        let entry = self.rows[phase].table.draw(rng);
        ((entry % (1 << PHASE_BITS)) as usize, (entry >> PHASE_BITS).into())
    }
}

fn code(codes: &[usize], occupancy: &Occupancy) -> usize {
    occupancy.0.iter().map(|&(state, copies)| codes[state as usize] * copies as usize).sum()
}

/// Each of `phases` with each way to put `copies` into `states`, if those are at most `most`.
fn with_copies(
    phases: Vec<Occupancy>,
    states: std::ops::Range<u32>,
    copies: u32,
    most: usize,
) -> Option<Vec<Occupancy>> {
    let mut all: Vec<(Occupancy, u32)> = phases.into_iter().map(|own| (own, copies)).collect();
    for state in states.clone() {
        let is_last = state + 1 == states.end;
        let extend = |(own, left): (Occupancy, u32)| {
            (if is_last { left } else { 0 }..=left).map(move |here| {
                let mut own = own.clone();
                own.0.extend((here > 0).then_some((state, here)));
                (own, left - here)
            })
        };
        all = all.into_iter().flat_map(extend).take(most + 1).collect();
        if all.len() > most {
            return None;
        }
    }
    Some(all.into_iter().map(|(own, _)| own).collect())
}

/// The laws of several copies that begin a slot in one state.
struct Powers<F> {
    single: F,
    known: BTreeMap<(u32, u32), KeyLaw>,
    spent: usize,
}

impl<F: Fn(usize) -> KeyLaw> Powers<F> {
    fn of(&mut self, state: u32, copies: u32) -> Option<KeyLaw> {
        if let Some(law) = self.known.get(&(state, copies)) {
            return Some(law.clone());
        }
        let law = if copies == 1 {
            (self.single)(state as usize)
        } else {
            let part = if copies.is_multiple_of(2) && copies > 64 { copies / 2 } else { 1 };
            let (a, b) = (self.of(state, part)?, self.of(state, copies - part)?);
            self.convolve(&a, &b)?
        };
        self.known.insert((state, copies), law.clone());
        Some(law)
    }

    /// The keys come out distinct and ascending.
    fn convolve(&mut self, a: &KeyLaw, b: &KeyLaw) -> Option<KeyLaw> {
        self.spent += a.len() * b.len();
        if self.spent > BUDGET {
            return None;
        }
        let products = a.iter().flat_map(|(i, p)| b.iter().map(move |(j, q)| (i + j, p * q)));
        let mut law: KeyLaw = products.filter(|entry| entry.1 > NEGLIGIBLE).collect();
        law.sort_by_key(|entry| entry.0);
        law.dedup_by(|later, kept| {
            kept.1 += if later.0 == kept.0 { later.1 } else { 0.0 };
            later.0 == kept.0
        });
        Some(law)
    }
}
