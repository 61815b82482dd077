//! The boundary probabilities of an unlimited buffer, on which the residues of its poles depend.

use super::super::limits::Refusal;
use super::super::wiener_hopf::Factors;
use super::{Problem, constant_service, single_server};
use crate::math::MatrixPoly;
use crate::math::vector::scale;
use crate::model::{Measure, Model};

/// A rare phase can weigh much in a residue, so the cut lies deep.
const DEPTH: f64 = 1e-30;

/// The operations that may go into them: they are a second solution, for the sake of an approximation.
const WORK: f64 = 1e10;

/// One phase of the sources, at the end of a slot.
pub(crate) struct BoundaryPhase {
    /// Source by source, the copies in each state.
    pub counts: Vec<Vec<u32>>,
    /// P(system content <= j, this phase) / (c (1 - load)), for j below the c servers.
    pub levels: Vec<f64>,
}

/// For Markov sources, and one server or a constant service time. Nothing is subtracted, so the phases
/// in which the buffer is hardly ever empty keep their digits.
pub(crate) fn boundary(model: &Model) -> Result<Vec<BoundaryPhase>, String> {
    solve(model).map_err(|refusal| refusal.reason)
}

fn solve(model: &Model) -> Result<Vec<BoundaryPhase>, Refusal> {
    let measure = Measure::default();
    let problem = Problem::new(model, &measure, DEPTH, Vec::new());
    let route = [&constant_service::ROUTE, &single_server::ROUTE]
        .into_iter()
        .find(|route| route.supports.covers(model))
        .ok_or_else(|| Refusal::no_method("the true boundary probabilities are not solved"))?;
    if (route.cost)(&problem)? > WORK {
        return Err(Refusal::no_method("the true boundary probabilities would take too long"));
    }
    let traffic = problem.connected_traffic()?;
    let (phases, servers) = (traffic.phases.len(), model.buffer().servers as usize);
    let steps = match model.constant_service() {
        Some(slots) if servers > 1 => {
            constant_service::power(&traffic.steps(&traffic.counting(|_| true))?, slots, &traffic)?
        }
        _ => traffic.steps(&single_server::services(model, &traffic)?)?,
    };
    let walk = traffic.walk(steps, servers);
    let Factors { descent, visits, ascent } = Factors::of(&walk)?;

    // The phase in which the walk sets a new low is the limit of the powers of G, here made aperiodic.
    let mut lows = MatrixPoly::from_wide(descent).weighted_sum(|_| 0.5);
    (0..phases).for_each(|i| lows[(i, i)] += 0.5);
    for _ in 0..48 {
        lows = lows.times(&lows);
        lows.flush();
        for (i, sum) in lows.view().row_sums().into_iter().enumerate() {
            scale(lows.row_mut(i), 1.0 / sum);
        }
    }
    // The sum over k of `rows[k]` times coefficient `last - k`.
    let convolve = |rows: &[Vec<f64>], series: &MatrixPoly, last: usize, sum: &mut [f64]| {
        let reached =
            rows.iter().enumerate().filter(|(k, _)| *k <= last && last - k < series.terms());
        reached.for_each(|(k, row)| series.term(last - k).add_left_product(row, sum));
    };
    // Up to a factor, P(queue = n, phase) and P(system content <= n, phase).
    let mut queue = vec![visits.view().left_multiply(&lows.view().left_multiply(&walk.stationary))];
    let mut system: Vec<Vec<f64>> = Vec::new();
    for level in 0..servers {
        let (mut up_to, mut next) =
            (system.last().cloned().unwrap_or(vec![0.0; phases]), vec![0.0; phases]);
        convolve(&queue, &walk.steps, level, &mut up_to);
        convolve(&queue, &ascent, level, &mut next);
        system.push(up_to);
        queue.push(next);
    }

    let total: f64 = system.iter().flatten().sum();
    let phase = |index: usize| {
        let parts = &traffic.phases[index];
        let mut copies = (0..).map(|cell| {
            parts.iter().find(|part| part.cell == cell).map_or(0, |part| part.copies as u32)
        });
        let counts = traffic
            .groups
            .iter()
            .map(|group| copies.by_ref().take(group.chain.steps.len()).collect());
        BoundaryPhase {
            counts: counts.collect(),
            levels: system.iter().map(|level| level[index] / total).collect(),
        }
    };
    Ok((0..phases).map(phase).collect())
}
