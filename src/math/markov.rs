//! Finite Markov chains, given by a row-stochastic matrix.

use super::{Matrix, gcd, portable_product};

/// Steps from `start` to each state, by breadth-first search.
fn distances(p: &Matrix, start: usize) -> Vec<Option<u64>> {
    let mut distance = vec![None; p.nrows()];
    distance[start] = Some(0);
    let mut frontier = std::collections::VecDeque::from([(start, 0)]);
    while let Some((i, steps)) = frontier.pop_front() {
        for j in 0..p.nrows() {
            if p[(i, j)] > 0.0 && distance[j].is_none() {
                distance[j] = Some(steps + 1);
                frontier.push_back((j, steps + 1));
            }
        }
    }
    distance
}

/// The sets of states that the chain never leaves once it is in them.
pub(crate) fn closed_classes(p: &Matrix) -> Vec<Vec<usize>> {
    let states = p.nrows();
    let reach: Vec<_> = (0..states).map(|i| distances(p, i)).collect();
    (0..states)
        .filter_map(|i| {
            let class: Vec<usize> = (0..states).filter(|&j| reach[i][j].is_some()).collect();
            (class[0] == i && class.iter().all(|&j| reach[j][i].is_some())).then_some(class)
        })
        .collect()
}

/// The period of an irreducible chain, and each state's place in the cycle.
pub(crate) fn cyclic_classes(p: &Matrix) -> (u64, Vec<u64>) {
    let depth: Vec<u64> = distances(p, 0).into_iter().map(|d| d.unwrap_or(0)).collect();
    let mut period = 0;
    for (i, from) in depth.iter().enumerate() {
        for (j, to) in depth.iter().enumerate() {
            if p[(i, j)] > 0.0 {
                period = gcd(period, (from + 1).abs_diff(*to));
            }
        }
    }
    let period = period.max(1);
    (period, depth.iter().map(|d| d % period).collect())
}

/// GTH elimination (Grassmann, Taksar and Heyman) of an irreducible chain. It subtracts nothing, so
/// small probabilities keep their digits. The diagonal is never read.
pub(crate) struct Elimination {
    reduced: Matrix,
    /// The chance that state k moves to a lower one, in the chain watched on states 0 to k.
    leaving: Vec<f64>,
}

impl Elimination {
    pub fn new(p: &Matrix) -> Self {
        let mut reduced = p.clone();
        let mut leaving = vec![0.0; p.nrows()];
        for k in (1..p.nrows()).rev() {
            leaving[k] = (0..k).map(|j| reduced[(k, j)]).sum();
            for j in 0..k {
                let share = reduced[(k, j)] / leaving[k];
                if share > 0.0 {
                    for i in 0..k {
                        reduced[(i, j)] += reduced[(i, k)] * share;
                    }
                }
            }
        }
        Self { reduced, leaving }
    }

    pub fn stationary(&self) -> Vec<f64> {
        let mut law = vec![1.0; self.leaving.len()];
        for k in 1..law.len() {
            law[k] = (0..k).map(|i| law[i] * self.reduced[(i, k)]).sum::<f64>() / self.leaving[k];
            if law[k] > 1e100 {
                let scale = law[k];
                law[..=k].iter_mut().for_each(|x| *x /= scale);
            }
        }
        let total: f64 = law.iter().sum();
        law.iter().map(|x| x / total).collect()
    }

    /// The h with (I - P) h = `reward` and h[0] = 0, for a reward whose stationary mean is 0.
    pub fn potential(&self, reward: &[f64]) -> Vec<f64> {
        let mut h = reward.to_vec();
        for k in (1..h.len()).rev() {
            h[k] /= self.leaving[k];
            for i in 0..k {
                h[i] += self.reduced[(i, k)] * h[k];
            }
        }
        h[0] = 0.0;
        for k in 1..h.len() {
            h[k] += (0..k).map(|j| self.reduced[(k, j)] * h[j]).sum::<f64>() / self.leaving[k];
        }
        h
    }
}

/// The stationary law of an irreducible chain.
pub(crate) fn stationary(p: &Matrix) -> Vec<f64> {
    Elimination::new(p).stationary()
}

/// Steps in which an irreducible chain forgets its state by a factor e, its place in a cycle aside.
pub(crate) fn relaxation_time(p: &Matrix, law: &[f64]) -> f64 {
    let (period, place) = cyclic_classes(p);
    let states = p.nrows();
    let mut power = p.clone();
    let (mut steps, mut turn) = (1.0, 1 % period);
    loop {
        let distance = (0..states)
            .map(|i| {
                let limit = |j: usize| {
                    if place[j] == (place[i] + turn) % period {
                        period as f64 * law[j]
                    } else {
                        0.0
                    }
                };
                (0..states).map(|j| (power[(i, j)] - limit(j)).abs()).sum::<f64>() / 2.0
            })
            .fold(0.0, f64::max);
        if distance < 0.02 || steps > 1e30 {
            return steps / -libm::log(distance.clamp(1e-300, 0.02));
        }
        power = portable_product(&power, &power);
        for mut row in power.row_iter_mut() {
            let total: f64 = row.iter().sum();
            row /= total;
        }
        (steps, turn) = (2.0 * steps, 2 * turn % period);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stiff_two_state_chain_has_its_closed_forms() {
        let (a, b) = (1e-12, 3e-12);
        let p = Matrix::from_row_slice(2, 2, &[1.0 - a, a, b, 1.0 - b]);
        let law = stationary(&p);
        assert!((law[0] - 0.75).abs() < 1e-15);
        assert!((relaxation_time(&p, &law) * (a + b) - 1.0).abs() < 0.1);
        let h = Elimination::new(&p).potential(&[0.25, -0.75]);
        assert!((h[1] * (a + b) + 1.0).abs() < 1e-14);
    }

    #[test]
    fn classes_and_periods_are_found() {
        let cycle = Matrix::from_row_slice(3, 3, &[0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0]);
        assert_eq!(cyclic_classes(&cycle), (3, vec![0, 1, 2]));
        assert!(relaxation_time(&cycle, &stationary(&cycle)) < 1.0);
        let split = Matrix::from_row_slice(3, 3, &[0.0, 0.5, 0.5, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]);
        assert_eq!(closed_classes(&split), [[1], [2]]);
    }
}
