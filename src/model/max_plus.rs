//! Max-plus scaling of a matrix whose entries span more orders of magnitude than a double holds.

/// Entry (from, to) of a matrix, by its logarithm. Several with one place add up.
pub(super) struct Edge {
    pub from: usize,
    pub to: usize,
    pub weight: f64,
}

/// The largest mean weight of a cycle, and potentials v with weight - mean + v[to] - v[from] <= 0 on each
/// edge. The graph is strongly connected. Karp, "A characterization of the minimum cycle mean in a digraph".
pub(super) fn scaling(states: usize, edges: &[Edge]) -> (f64, Vec<f64>) {
    // heaviest[k][i] is the heaviest path of k edges from i.
    let mut heaviest = vec![vec![0.0; states]];
    for k in 0..states {
        let mut next = vec![f64::NEG_INFINITY; states];
        for edge in edges {
            next[edge.from] = next[edge.from].max(edge.weight + heaviest[k][edge.to]);
        }
        heaviest.push(next);
    }
    let slope = |i: usize| {
        let slopes =
            (0..states).map(|k| (heaviest[states][i] - heaviest[k][i]) / (states - k) as f64);
        slopes.fold(f64::INFINITY, f64::min)
    };
    let mean = (0..states).map(slope).fold(f64::NEG_INFINITY, f64::max);
    let potential = |i: usize| {
        (0..states).map(|k| heaviest[k][i] - k as f64 * mean).fold(f64::NEG_INFINITY, f64::max)
    };
    (mean, (0..states).map(potential).collect())
}
