//! Gauss-Seidel iteration, for chains that elimination would fill in. Those that list packets in order
//! of arrival are of this kind, and they forget their past within a few waiting times.

use super::SparseChain;
use super::elimination::Elimination;
use crate::progress::Monitor;
use rustc_hash::FxHashMap;

/// Moves followed in one solution: about ten seconds.
const WORK: f64 = 5e9;
/// Sweeps between two aggregations.
const SWEEPS: usize = 8;
/// The share of its old value that a state keeps in a sweep, so that a periodic chain settles too.
const DAMPING: f64 = 0.1;

/// What a state has in common with others. Neighbouring levels are joined where there are too many groups.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Group {
    pub level: u32,
    pub phases: [u32; 3],
}

/// `(I - P)^-1 reward`, summed until no entry grows any more.
pub fn expected(chain: &SparseChain, reward: &[f64], monitor: &Monitor) -> Option<Vec<f64>> {
    let mut sums = vec![0.0; chain.len()];
    for _ in 0..(WORK / (chain.moves() + chain.len()) as f64) as usize {
        let mut has_settled = true;
        // States are numbered as they were found, so most moves lead to a higher number.
        for state in (0..chain.len()).rev() {
            let sum = reward[state] + chain.row(state).map(|(next, p)| p * sums[next]).sum::<f64>();
            has_settled &= sum <= sums[state] * (1.0 + 1e-15);
            sums[state] = sum;
        }
        if has_settled || monitor.is_cancelled() {
            return has_settled.then_some(sums);
        }
    }
    None
}

/// The steady state by iterative aggregation (Koury, McAllister and Stewart): sweeps settle the law
/// within each of the `groups`, and elimination gives the law of the groups.
///
/// A slow change within a group can pass for convergence, so two runs from different laws must agree.
pub fn steady_state(
    chain: &SparseChain,
    groups: &[Group],
    start: &[f64],
    negligible: f64,
    monitor: &Monitor,
) -> Option<Vec<f64>> {
    let mut solvers = [1, 4, 16].into_iter().map(|levels| {
        let mut numbers = FxHashMap::default();
        let number = |group: &Group| {
            let next = numbers.len();
            *numbers.entry(Group { level: group.level / levels, ..*group }).or_insert(next)
        };
        Aggregation::new(chain, groups.iter().map(number).collect(), start, negligible, monitor)
    });
    let solver =
        solvers.find(|solver| solver.weigh_groups(&mut vec![1.0; chain.len()]).is_some())?;
    let even = solver.settle(vec![1.0; chain.len()])?;
    let uneven =
        solver.settle((0..chain.len()).map(|state| 1.0 / (1 + state % 97) as f64).collect())?;
    solver.are_close(&even, &uneven, 1e-9).then_some(even)
}

struct Aggregation<'a> {
    chain: &'a SparseChain,
    /// The moves into each state.
    reversed: SparseChain,
    groups: Vec<usize>,
    members: Vec<Vec<usize>>,
    /// By group.
    start: Vec<f64>,
    negligible: f64,
    monitor: &'a Monitor,
}

impl<'a> Aggregation<'a> {
    fn new(
        chain: &'a SparseChain,
        groups: Vec<usize>,
        start: &[f64],
        negligible: f64,
        monitor: &'a Monitor,
    ) -> Self {
        let mut members = vec![Vec::new(); groups.iter().max().map_or(0, |last| last + 1)];
        groups.iter().enumerate().for_each(|(state, &group)| members[group].push(state));
        let start = members.iter().map(|states| states.iter().map(|&s| start[s]).sum()).collect();
        Self { chain, reversed: reversed(chain), groups, members, start, negligible, monitor }
    }

    /// The moves followed in a round. The elimination between the groups may take as long again.
    fn round(&self) -> f64 {
        ((SWEEPS + 4) * (self.chain.moves() + self.chain.len())) as f64
    }

    fn settle(&self, mut law: Vec<f64>) -> Option<Vec<f64>> {
        for _ in 0..((WORK / self.round()) as usize).min(2000) {
            let before = law.clone();
            for state in (0..SWEEPS).flat_map(|_| 0..self.chain.len()) {
                let inflow: f64 = self.reversed.row(state).map(|(source, p)| law[source] * p).sum();
                // The floor keeps the law within each group defined.
                law[state] =
                    (DAMPING * law[state] + (1.0 - DAMPING) * inflow).max(crate::math::TINY);
            }
            self.weigh_groups(&mut law)?;
            if self.are_close(&before, &law, 1e-11) {
                return Some(law);
            }
        }
        None
    }

    /// Scales each group to its probability in the chain between the groups.
    fn weigh_groups(&self, law: &mut [f64]) -> Option<()> {
        let (mut coarse, mut flows) = (SparseChain::default(), vec![0.0; self.members.len()]);
        for states in &self.members {
            let (total, mut reached) = (states.iter().map(|&s| law[s]).sum::<f64>(), Vec::new());
            for &state in states {
                law[state] /= total;
                for (next, p) in self.chain.row(state) {
                    let group = self.groups[next];
                    reached.extend((flows[group] == 0.0).then_some(group));
                    flows[group] += law[state] * p;
                }
            }
            let row = reached.into_iter().map(|group| (group, std::mem::take(&mut flows[group])));
            coarse.push(row.collect(), 0.0);
        }
        let weights = Elimination::of(&coarse, self.round().max(1e6), self.monitor)?
            .steady_state(&self.start);
        law.iter_mut().zip(&self.groups).for_each(|(p, &group)| *p *= weights[group]);
        Some(())
    }

    fn are_close(&self, one: &[f64], other: &[f64], tolerance: f64) -> bool {
        one.iter().zip(other).all(|(a, b)| (a - b).abs() <= tolerance * a + 1e-2 * self.negligible)
    }
}

fn reversed(chain: &SparseChain) -> SparseChain {
    let mut ends = vec![0; chain.len()];
    chain.targets.iter().for_each(|&target| ends[target as usize] += 1);
    // Each entry becomes the start of its row, and grows to the end as the row is filled.
    ends.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
    let (mut targets, mut probabilities) = (vec![0; chain.moves()], vec![0.0; chain.moves()]);
    for state in 0..chain.len() {
        for (next, probability) in chain.row(state) {
            (targets[ends[next]], probabilities[ends[next]]) = (state as u32, probability);
            ends[next] += 1;
        }
    }
    SparseChain { ends, targets, probabilities, exit: Vec::new() }
}
