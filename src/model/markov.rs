//! Sources driven by a finite Markov chain: independent, modulated, D-BMAP, IBP and marked.

use super::Distribution;
use super::error::{ModelError, check_range, check_total, shown, square_matrix};
use super::max_plus::{self, Edge};
use crate::math::Matrix;
use crate::math::cumulants::Cumulants;
use crate::math::gth::Elimination;
use crate::math::markov::{closed_classes, cyclic_classes, relaxation_time, stationary};
use crate::math::perron::perron;

/// The packets that come with a move.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Emission {
    /// So many packets of the source's only class.
    Batch(Distribution),
    /// These packets in this order, each given by its class, counted from the source's first.
    Packets(Vec<usize>),
}

impl Emission {
    /// Of the total weight, when `weight[k]` describes that of one packet of the source's class k.
    pub fn cumulants(&self, weight: &[Cumulants]) -> Cumulants {
        match self {
            Self::Batch(batch) => batch.cumulants().compound(weight[0]),
            Self::Packets(classes) => classes.iter().map(|&class| weight[class]).sum(),
        }
    }

    /// ln E[exp(sum of `theta[k]` over the packets)], with k each packet's class within the source.
    pub fn ln_pgf(&self, theta: &[f64]) -> f64 {
        match self {
            Self::Batch(batch) => batch.ln_pgf(theta[0]),
            Self::Packets(classes) => classes.iter().map(|&class| theta[class]).sum(),
        }
    }
}

/// One way to spend a slot. Only a marked source has several moves between the same two states.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Move {
    pub from: usize,
    pub to: usize,
    /// Positive; those of the moves from one state sum to 1.
    pub probability: f64,
    pub emission: Emission,
}

/// One copy of a source. Its chain is irreducible: transient states are dropped when it is built.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct MarkovSource {
    /// Ordered by `from`.
    pub moves: Vec<Move>,
    pub transitions: Matrix,
    pub stationary: Vec<f64>,
    /// 1 unless the chain is periodic.
    pub period: u64,
    /// Slots in which the chain forgets its state by a factor e.
    pub relaxation_time: f64,
}

impl MarkovSource {
    /// `key` names the matrix in messages; `rows_are_listed` says that a row is an entry of that key.
    fn new(
        key: &'static str,
        rows_are_listed: bool,
        states: usize,
        mut moves: Vec<Move>,
    ) -> Result<Self, ModelError> {
        moves.retain(|step| step.probability > 0.0);
        let mut all = Matrix::zeros(states, states);
        moves.iter().for_each(|step| all[(step.from, step.to)] += step.probability);
        let totals = all.view().row_sums();
        for (i, &total) in totals.iter().enumerate() {
            if rows_are_listed {
                check_total(key, &format!("row {} of `{key}` sums", i + 1), total)
                    .map_err(|error| error.within(i))?;
            } else {
                check_total(key, &format!("over all the matrices, row {} sums", i + 1), total)?;
            }
        }
        let closed = closed_classes(&all);
        if closed.len() > 1 {
            let listed: Vec<String> = closed
                .iter()
                .take(4)
                .map(|class| format!("{:?}", class.iter().map(|i| i + 1).collect::<Vec<_>>()))
                .collect();
            let cause = format!(
                "the chain has {} closed classes of states ({}), so its steady state depends on where it starts",
                closed.len(),
                listed.join(", ")
            );
            return Err(ModelError::new(
                key,
                cause,
                "add a transition between the classes, or study each as a scenario of its own",
            ));
        }
        let kept = &closed[0];
        let mut moves: Vec<Move> = moves
            .into_iter()
            .filter_map(|step| {
                let probability = step.probability / totals[step.from];
                Some(Move {
                    from: kept.binary_search(&step.from).ok()?,
                    to: kept.binary_search(&step.to).ok()?,
                    probability,
                    ..step
                })
            })
            .collect();
        moves.sort_by_key(|step| step.from);
        let transitions = Matrix::from_fn(kept.len(), kept.len(), |i, j| {
            all[(kept[i], kept[j])] / totals[kept[i]]
        });
        let stationary = stationary(&transitions);
        if !stationary.iter().all(|p| *p > 0.0) {
            return Err(ModelError::new(
                key,
                "a state's stationary probability is below 1e-300",
                "remove the states that are as good as never visited",
            ));
        }
        Ok(Self {
            moves,
            period: cyclic_classes(&transitions).0,
            relaxation_time: relaxation_time(&transitions, &stationary),
            transitions,
            stationary,
        })
    }

    pub fn iid(batch: Distribution) -> Self {
        Self {
            moves: vec![Move {
                from: 0,
                to: 0,
                probability: 1.0,
                emission: Emission::Batch(batch),
            }],
            transitions: Matrix::identity(1),
            stationary: vec![1.0],
            period: 1,
            relaxation_time: 0.0,
        }
    }

    /// `batch[j]` comes on entering state j; `key` names that list.
    pub fn modulated(
        transitions: &[Vec<f64>],
        key: &'static str,
        batch: &[Distribution],
    ) -> Result<Self, ModelError> {
        let matrix = square_matrix("transitions", transitions)?;
        check_one_each(key, batch.len(), matrix.rows())?;
        Self::with_batches(&matrix, |_, to| batch[to].clone())
    }

    /// `batch[i][j]` comes with a move from i to j.
    pub fn modulated_by_transition(
        transitions: &[Vec<f64>],
        batch: &[Vec<Distribution>],
    ) -> Result<Self, ModelError> {
        let matrix = square_matrix("transitions", transitions)?;
        check_one_each("batch", batch.len(), matrix.rows())?;
        for (i, row) in batch.iter().enumerate() {
            check_one_each("batch", row.len(), matrix.rows()).map_err(|error| error.within(i))?;
        }
        Self::with_batches(&matrix, |from, to| batch[from][to].clone())
    }

    fn with_batches(
        matrix: &Matrix,
        batch: impl Fn(usize, usize) -> Distribution,
    ) -> Result<Self, ModelError> {
        let moves = entries(matrix).map(|(from, to, probability)| Move {
            from,
            to,
            probability,
            emission: Emission::Batch(batch(from, to)),
        });
        Self::new("transitions", true, matrix.rows(), moves.collect())
    }

    pub fn dbmap(matrices: &[Vec<Vec<f64>>]) -> Result<Self, ModelError> {
        let matrices = equal_matrices("matrices", matrices.iter())?;
        let total = matrices[1..].iter().fold(matrices[0].clone(), |sum, matrix| sum.plus(matrix));
        let sizes: Vec<u64> = (0..matrices.len() as u64).collect();
        let moves = entries(&total).map(|(from, to, probability)| {
            let p: Vec<f64> =
                matrices.iter().map(|matrix| matrix[(from, to)] / probability).collect();
            Ok(Move {
                from,
                to,
                probability,
                emission: Emission::Batch(Distribution::pmf(&sizes, &p)?),
            })
        });
        Self::new("matrices", false, total.rows(), moves.collect::<Result<_, ModelError>>()?)
    }

    pub fn marked(
        classes: usize,
        batch: &[(Vec<usize>, Vec<Vec<f64>>)],
    ) -> Result<Self, ModelError> {
        let matrices = equal_matrices("batch", batch.iter().map(|(_, matrix)| matrix))?;
        let mut moves = Vec::new();
        for (index, ((packets, _), matrix)) in batch.iter().zip(&matrices).enumerate() {
            if let Some(class) = packets.iter().find(|&&class| class >= classes) {
                return Err(ModelError::new(
                    "batch",
                    format!("there is no class {class}"),
                    format!("the {classes} classes are counted from 0"),
                )
                .within(index));
            }
            moves.extend(entries(matrix).map(|(from, to, probability)| Move {
                from,
                to,
                probability,
                emission: Emission::Packets(packets.clone()),
            }));
        }
        Self::new("batch", false, matrices[0].rows(), moves)
    }

    /// Steyaert, *Analysis of Generic Discrete-Time Buffer Models with Irregular Packet Arrival
    /// Patterns*, (III.31b): `a` and `b` are the thesis's, and `peak` is its gamma.
    pub fn ibp(rate: f64, burst_factor: f64, skew_factor: f64) -> Result<Self, ModelError> {
        check_range("rate", rate, 1e-15, 1.0 - 1e-15)?;
        check_range("burst_factor", burst_factor, 0.0, 1e12)?;
        check_range("skew_factor", skew_factor, -1e24, 1e24)?;
        if burst_factor == 1.0 && skew_factor == 1.0 {
            return Ok(Self::iid(Distribution::bernoulli(rate)?));
        }
        if burst_factor == 1.0 {
            return Err(ModelError::new(
                "skew_factor",
                format!(
                    "a burst factor of 1 makes the slots independent, so the skew factor is 1, not {}",
                    shown(skew_factor)
                ),
                "leave out `skew_factor`, or take a burst factor above 1",
            ));
        }
        let a = (burst_factor - 1.0) * (1.0 - rate) / (2.0 * rate);
        let b = (burst_factor + 1.0) * (1.0 - rate) / (2.0 * rate)
            - (skew_factor - 1.0) * (1.0 - 2.0 * rate) / (3.0 * rate * (burst_factor - 1.0));
        let (to_off, to_on) = (a / (b * (a + b - 1.0)), (b - 1.0) / (b * (a + b - 1.0)));
        let peak = rate * (to_off + to_on) / to_on;
        let needed = [
            ("a packet in an on slot", peak),
            ("a move from on to off", to_off),
            ("a move from off to on", to_on),
        ];
        if let Some((event, p)) = needed.into_iter().find(|(_, p)| !(*p > 0.0 && *p <= 1.0 + 1e-12))
        {
            let cause = format!(
                "no interrupted Bernoulli source has rate {}, burst factor {} and skew factor {}: the probability of {event} would be {}",
                shown(rate),
                shown(burst_factor),
                shown(skew_factor),
                shown(p)
            );
            let fix = "take a burst factor above 1, lower `skew_factor`, or spread the load over more copies with a lower `rate` each";
            return Err(ModelError::new("burst_factor", cause, fix));
        }
        let (to_off, to_on) = (to_off.min(1.0), to_on.min(1.0));
        let batch = [Distribution::bernoulli(peak.min(1.0))?, Distribution::constant(0)];
        Self::modulated(&[vec![1.0 - to_off, to_off], vec![to_on, 1.0 - to_on]], "batch", &batch)
    }

    pub fn states(&self) -> usize {
        self.stationary.len()
    }

    /// Each state's batch, if the batch depends on the state just entered and on nothing else.
    pub fn batch_by_state(&self) -> Option<Vec<&Distribution>> {
        let mut batches = vec![None; self.states()];
        for step in &self.moves {
            let Emission::Batch(batch) = &step.emission else { return None };
            if *batches[step.to].get_or_insert(batch) != batch {
                return None;
            }
        }
        batches.into_iter().collect()
    }

    /// Of the weight that arrives in one slot of the steady state.
    pub fn slot_cumulants(&self, weight: &[Cumulants]) -> Cumulants {
        let parts: Vec<_> = self
            .moves
            .iter()
            .map(|step| {
                (self.stationary[step.from] * step.probability, step.emission.cumulants(weight))
            })
            .collect();
        Cumulants::mixture(parts.into_iter())
    }

    /// Per slot, of the weight that arrives in a long time: the Perron root of the matrix of moment
    /// generating functions, perturbed to third order about 0.
    pub fn long_run_cumulants(&self, weight: &[Cumulants]) -> Cumulants {
        let slot = self.slot_cumulants(weight);
        if self.states() == 1 || !slot.variance.is_finite() {
            return slot;
        }
        let moments: Vec<[f64; 3]> = self
            .moves
            .iter()
            .map(|step| step.emission.cumulants(weight).moments_about(slot.mean))
            .collect();
        let apply = |order: usize, vector: &[f64]| {
            let mut image = vec![0.0; self.states()];
            self.moves.iter().zip(&moments).for_each(|(step, moment)| {
                image[step.from] += step.probability * moment[order - 1] * vector[step.to]
            });
            image
        };
        let average =
            |vector: &[f64]| self.stationary.iter().zip(vector).map(|(p, x)| p * x).sum::<f64>();
        let chain = Elimination::new(&self.transitions);
        let centred_potential = |reward: &[f64]| {
            let h = chain.potential(reward);
            let mean = average(&h);
            h.into_iter().map(|h| h - mean).collect::<Vec<f64>>()
        };
        let ones = vec![1.0; self.states()];
        let first = centred_potential(&apply(1, &ones));
        let reward: Vec<f64> =
            apply(2, &ones).iter().zip(apply(1, &first)).map(|(a, b)| a + 2.0 * b).collect();
        let variance = average(&reward);
        let second = centred_potential(&reward.iter().map(|x| x - variance).collect::<Vec<_>>());
        let third = slot.third + 3.0 * (average(&apply(2, &first)) + average(&apply(1, &second)));
        Cumulants { mean: slot.mean, variance: variance.max(0.0), third }
    }

    /// ln of the Perron root of the matrix of pgfs, at exp(`theta[k]`) for the source's class k.
    pub fn ln_growth(&self, theta: &[f64]) -> f64 {
        let ln_pgfs: Vec<f64> = self.moves.iter().map(|step| step.emission.ln_pgf(theta)).collect();
        let mut top = ln_pgfs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        if !top.is_finite() || self.moves.len() == 1 {
            return top;
        }
        let mut entries: Vec<f64> = (self.moves.iter().zip(&ln_pgfs))
            .map(|(step, ln_pgf)| step.probability * libm::exp(ln_pgf - top))
            .collect();
        // An entry that underflows may lie on the heaviest cycle. A diagonal similarity keeps the root,
        // and makes the entries of that cycle 1.
        if entries.iter().any(|entry| *entry < 1e-280) {
            let edge = |(step, ln_pgf): (&Move, &f64)| Edge {
                from: step.from,
                to: step.to,
                weight: libm::log(step.probability) + ln_pgf.max(-1e100),
            };
            let edges: Vec<Edge> = self.moves.iter().zip(&ln_pgfs).map(edge).collect();
            let (mean, potential) = max_plus::scaling(self.states(), &edges);
            let scaled =
                |edge: &Edge| edge.weight - mean + potential[edge.to] - potential[edge.from];
            (top, entries) =
                (mean, edges.iter().map(|edge| libm::exp(scaled(edge).min(0.0))).collect());
        }
        let mut matrix = Matrix::zeros(self.states(), self.states());
        for (step, entry) in self.moves.iter().zip(entries) {
            // The floor keeps the matrix irreducible.
            matrix[(step.from, step.to)] += entry.max(1e-300);
        }
        top + libm::log(perron(&matrix).root)
    }
}

/// The positive entries, row by row.
fn entries(matrix: &Matrix) -> impl Iterator<Item = (usize, usize, f64)> {
    let n = matrix.rows();
    (0..n * n).map(move |k| (k / n, k % n, matrix[(k / n, k % n)])).filter(|entry| entry.2 > 0.0)
}

fn check_one_each(key: &'static str, given: usize, states: usize) -> Result<(), ModelError> {
    if given == states {
        return Ok(());
    }
    Err(ModelError::new(
        key,
        format!("`{key}` has {given} entries for {states} states"),
        "give one for each row of `transitions`",
    ))
}

fn equal_matrices<'a>(
    key: &'static str,
    listed: impl Iterator<Item = &'a Vec<Vec<f64>>>,
) -> Result<Vec<Matrix>, ModelError> {
    let mut matrices: Vec<Matrix> = Vec::new();
    for (k, rows) in listed.enumerate() {
        let matrix = square_matrix(key, rows).map_err(|error| error.within(k))?;
        if let Some(first) = matrices.first().filter(|first| first.rows() != matrix.rows()) {
            let cause = format!(
                "matrix {} has {} rows, but the first has {}",
                k + 1,
                matrix.rows(),
                first.rows()
            );
            return Err(ModelError::new(
                key,
                cause,
                "every matrix has one row and one column for each state",
            )
            .within(k));
        }
        matrices.push(matrix);
    }
    if matrices.is_empty() {
        return Err(ModelError::new(
            key,
            format!("`{key}` is empty"),
            "give a matrix for each batch that can occur, the empty batch included",
        ));
    }
    Ok(matrices)
}
