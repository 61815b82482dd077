//! Finite Markov chains, given by a row-stochastic matrix.

use super::gth::Elimination;
use super::{Matrix, gcd};

/// Steps from `start` to each state, by breadth-first search.
fn distances(p: &Matrix, start: usize) -> Vec<Option<u64>> {
    let mut distance = vec![None; p.rows()];
    distance[start] = Some(0);
    let mut frontier = std::collections::VecDeque::from([(start, 0)]);
    while let Some((i, steps)) = frontier.pop_front() {
        for j in 0..p.rows() {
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
    let states = p.rows();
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

/// The stationary law of an irreducible chain.
pub(crate) fn stationary(p: &Matrix) -> Vec<f64> {
    Elimination::new(p).stationary()
}

/// Steps in which an irreducible chain forgets its state by a factor e, its place in a cycle aside.
pub(crate) fn relaxation_time(p: &Matrix, law: &[f64]) -> f64 {
    let (period, place) = cyclic_classes(p);
    let states = p.rows();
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
        power = power.times(&power);
        for (i, total) in power.view().row_sums().into_iter().enumerate() {
            power.row_mut(i).iter_mut().for_each(|entry| *entry /= total);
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
