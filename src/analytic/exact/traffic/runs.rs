//! How the packets of one class cut a slot's packets into runs of the other classes.
//!
//! Given the phases before and after a slot, the sources emit independently. So the law of the slot's
//! whole sequence follows from that of each part, one pair of phases at a time.

use super::super::limits::{self, Refusal};
use super::super::poly;
use super::{Group, Traffic};
use crate::math::MatrixPoly;
use crate::math::pmf::Pmf;
use crate::model::{Emission, Order};

/// A run of other packets. It follows the packet of the class in the place `after`, counted from 1, or
/// opens the slot if that is 0.
#[derive(Clone, Copy)]
pub struct Run {
    pub after: usize,
    pub length: usize,
    /// Whether a packet of the class ends it; otherwise the slot does.
    pub is_closed: bool,
}

/// What the class's own source emits: so many packets, with those of the class in these places.
struct Sequence {
    chance: f64,
    length: usize,
    places: Vec<usize>,
}

impl Traffic {
    /// Calls `each(from, to, run, chance)` for every run that a slot between two phases can hold.
    /// In a fixed order a marked source must have one copy, since a phase does not tell copies apart.
    pub fn each_run(
        &self,
        class: usize,
        order: Order,
        mut each: impl FnMut(usize, usize, Run, f64),
    ) -> Result<(), Refusal> {
        let index = self.groups.partition_point(|group| group.classes.end <= class);
        let (group, phases) = (&self.groups[index], self.phases.len());
        let (own, is_listed) = (&group.classes, order == Order::Foc && group.classes.len() > 1);
        assert!(!is_listed || group.copies == 1);
        let before = self.steps(&self.counting(|other| other < own.start))?;
        let after = self.steps(&self.counting(|other| other >= own.end))?;
        // The two counts of a marked source are the digits of one weight.
        let base =
            self.steps(&self.counting(|other| own.contains(&other) && other != class))?.terms();
        let mut digits = self.counting(|other| own.contains(&other));
        digits[class] = Pmf::constant(base as u64);
        let counts = self.steps(&digits)?;
        let others = (before.terms() + after.terms() + base) as f64;
        let work =
            (phases * phases * counts.terms()) as f64 * others * (others + counts.terms() as f64);
        limits::check_cost(limits::LOOP_COST * work, 0.0, || {
            format!(
                "the orders of up to {others} packets between {}",
                limits::many(phases as f64, "phase")
            )
        })?;

        for (from, to) in (0..phases).flat_map(|from| (0..phases).map(move |to| (from, to))) {
            limits::proceed(&self.monitor)?;
            let [before, counts, after] =
                [&before, &counts, &after].map(|steps| entry(steps, from, to));
            let chances = [&before, &counts, &after].map(poly::total);
            if chances.contains(&0.0) {
                continue;
            }
            let (before, after) =
                (poly::scaled(before, 1.0 / chances[0]), poly::scaled(after, 1.0 / chances[2]));
            let sequences = if is_listed {
                listed(
                    group,
                    class,
                    [from, to].map(|phase| self.state_of(index, phase)),
                    chances[1],
                )
            } else {
                counted(&counts, base)
            };
            let each = &mut |run, chance| each(from, to, run, chance);
            match order {
                Order::Foc => {
                    sequences.iter().for_each(|sequence| in_turn(&before, sequence, &after, each))
                }
                Order::Ao => shuffled(&poly::product(&before, &after, 0.0), &sequences, each),
            }
        }
        Ok(())
    }

    /// The state of a group that has one copy.
    fn state_of(&self, group: usize, phase: usize) -> usize {
        let first = self.groups[..group].iter().map(|group| group.chain.steps.len()).sum();
        self.phases[phase].iter().find_map(|part| part.cell.checked_sub(first)).unwrap_or(0)
    }
}

fn entry(steps: &MatrixPoly, from: usize, to: usize) -> Pmf {
    Pmf { first: 0, p: (0..steps.terms()).map(|k| steps.term(k).row(from)[to]).collect() }
        .trimmed(0.0)
}

/// The sequences of a source whose order does not matter.
fn counted(counts: &Pmf, base: usize) -> Vec<Sequence> {
    let sequence = |(digits, chance): (u64, f64)| {
        let (tagged, others) = (digits as usize / base, digits as usize % base);
        Sequence { chance, length: tagged + others, places: (1..=tagged).collect() }
    };
    counts.iter().filter(|(_, chance)| *chance > 0.0).map(sequence).collect()
}

/// The sequences of a marked source between two of its states, scaled to add up to `total`.
fn listed(group: &Group, class: usize, [from, to]: [usize; 2], total: f64) -> Vec<Sequence> {
    let steps = group.chain.steps[from].iter().filter(|step| step.to == to);
    let factor = total / steps.clone().map(|step| step.probability).sum::<f64>();
    let sequences = steps.map(|step| {
        let list = match &group.chain.emissions[step.emission] {
            Emission::Packets(list) => &list[..],
            Emission::Batch(_) => &[],
        };
        let places =
            (1..=list.len()).filter(|place| group.classes.start + list[place - 1] == class);
        Sequence { chance: factor * step.probability, length: list.len(), places: places.collect() }
    });
    sequences.collect()
}

/// The runs when `sequence` stands between the packets of the earlier and of the later sources.
fn in_turn(before: &Pmf, sequence: &Sequence, after: &Pmf, each: &mut impl FnMut(Run, f64)) {
    for (earlier, p) in before.iter().filter(|(_, p)| *p > 0.0) {
        let (earlier, chance, mut last) = (earlier as usize, p * sequence.chance, 0);
        for place in sequence.places.iter().map(|place| earlier + place) {
            each(Run { after: last, length: place - last - 1, is_closed: true }, chance);
            last = place;
        }
        for (later, p) in after.iter() {
            let length = earlier + sequence.length + later as usize - last;
            each(Run { after: last, length, is_closed: false }, chance * p);
        }
    }
}

/// The runs when all packets are shuffled. The chance of a pattern is then the same in every place.
fn shuffled(outside: &Pmf, sequences: &[Sequence], each: &mut impl FnMut(Run, f64)) {
    let most = outside.end() as usize
        + sequences.iter().map(|sequence| sequence.length).max().unwrap_or(0);
    // By the length of the run and the packets in the slot: it has one packet of the class beside it, or two.
    let mut beside = vec![vec![[0.0; 2]; most]; most];
    for (sequence, (more, p)) in
        sequences.iter().flat_map(|sequence| outside.iter().map(move |more| (sequence, more)))
    {
        let (all, tagged) = (sequence.length + more as usize, sequence.places.len());
        let (others, mut chance) = (all - tagged, sequence.chance * p);
        if tagged == 0 {
            each(Run { after: 0, length: all, is_closed: false }, chance);
            continue;
        }
        for (length, beside) in beside[..=others].iter_mut().enumerate() {
            let left = (all - length) as f64;
            let one = chance * tagged as f64 / left;
            beside[all][0] += one;
            beside[all][1] += one * (tagged - 1) as f64 / (left - 1.0).max(1.0);
            chance *= (others - length) as f64 / left;
        }
    }
    for (length, beside) in beside.iter().enumerate() {
        let mut closed = 0.0;
        for all in (length + 1..most).rev() {
            let ([one, two], after) = (beside[all], all - length);
            each(Run { after: 0, length, is_closed: true }, one);
            each(Run { after, length, is_closed: false }, one);
            closed += two;
            if after > 1 {
                each(Run { after: after - 1, length, is_closed: true }, closed);
            }
        }
    }
}
