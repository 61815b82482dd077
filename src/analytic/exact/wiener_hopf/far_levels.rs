//! The tail vectors far from level 0, in short stretches around the levels that are asked for.

use super::super::limits;
use super::doubling::{Jump, Stride};
use super::recursion::Recursion;
use crate::math::vector::add_scaled;
use crate::math::{Matrix, MatrixPoly, View};
use crate::progress::Monitor;
use std::collections::BTreeMap;

pub struct FarLevels {
    stride: Stride,
    /// Consecutive levels, by the first of them.
    stretches: BTreeMap<usize, Vec<f64>>,
    /// What some window leaves pending, by its first level: the next jump is likely to start there.
    latest: Option<(usize, Matrix)>,
    jumps: Vec<Jump>,
    /// How often the longest jump has been used.
    uses: usize,
    work: f64,
    monitor: Monitor,
}

impl FarLevels {
    /// Carries on from `levels`, of which the last is the one before `end`. The tail falls slowly
    /// here, so the rises that bring no more than a rounding error to any phase are dropped.
    pub fn after(near: &Recursion, levels: &[f64], end: usize, monitor: &Monitor) -> Option<Self> {
        let phases = near.phases();
        let back = |age: usize| &levels[levels.len() - (age + 1) * phases..][..phases];
        let (mut reach, mut dropped) = (near.reach(), vec![0.0; phases]);
        while reach > 1 {
            add_scaled(&mut dropped, 1.0, &near.ascent.term(reach - 1).left_multiply(back(reach)));
            if dropped
                .iter()
                .zip(back(0))
                .any(|(dropped, all)| *all > 0.0 && *dropped > 1e-16 * all)
            {
                break;
            }
            reach -= 1;
        }
        let work = jump_work(reach, phases) * phases as f64 / 4.0;
        (work < limits::WORK).then(|| Self {
            stride: Stride::new(MatrixPoly::from_wide(near.ascent.span(0, reach).to_matrix())),
            stretches: BTreeMap::from([(
                end - reach,
                levels[levels.len() - reach * phases..].to_vec(),
            )]),
            latest: None,
            jumps: Vec::new(),
            uses: 0,
            work,
            monitor: monitor.clone(),
        })
    }

    /// The levels from `lowest` to before `end`, or `None` beyond the limit on work. A new stretch
    /// begins at `margin`.
    pub fn levels(&mut self, lowest: usize, margin: usize, end: usize) -> Option<&[f64]> {
        let phases = self.stride.ascent.phases();
        let (&(mut first), stretch) = self.stretches.range(..=lowest).next_back()?;
        if margin > first + stretch.len() / phases + self.stride.shortest_jump() {
            let stretch = self.jump(first, margin)?;
            if self.stretches.values().map(Vec::len).sum::<usize>() > limits::ENTRIES / 2 {
                self.stretches = self.stretches.pop_first().into_iter().collect();
            }
            first = margin;
            self.stretches.insert(first, stretch);
        }
        Some(&self.grown(first, end)?[(lowest - first) * phases..])
    }

    /// The stretch that begins at `first`, made to reach `end`.
    fn grown(&mut self, first: usize, end: usize) -> Option<&[f64]> {
        let (reach, phases) = (self.stride.ascent.terms(), self.stride.ascent.phases());
        let stretch = self.stretches.get_mut(&first)?;
        while first + stretch.len() / phases < end {
            self.work += jump_work(reach, phases);
            if self.work > limits::WORK || self.monitor.is_cancelled() {
                return None;
            }
            let last = stretch.len() - reach * phases;
            let pending = self.stride.pending(View::of_row(&stretch[last..]));
            stretch.extend(self.stride.settle(pending.view()).entries());
            if last == 0 {
                self.latest = Some((first, pending));
            }
        }
        Some(stretch)
    }

    /// The window that begins at `target`, from the stretch that begins at `first`.
    fn jump(&mut self, first: usize, target: usize) -> Option<Vec<f64>> {
        let (reach, phases) = (self.stride.ascent.terms(), self.stride.ascent.phases());
        let shortest = self.stride.shortest_jump();
        let mut level = first + (target - first) % shortest;
        let stretch = self.grown(first, level + reach)?;
        level += (first + stretch.len() / phases - reach - level) / shortest * shortest;
        let mut window =
            View::of_row(&stretch[(level - first) * phases..][..reach * phases]).to_matrix();
        while level < target {
            let distance = (target - level) as u64;
            // A longer jump is made once the longest has cost as much as making it will.
            let pays = self
                .jumps
                .last()
                .is_none_or(|last| 2 * last.length <= distance && 4 * self.uses >= phases);
            let fits = (self.jumps.len() + 1) * 2 * reach * phases * phases <= 2 * limits::ENTRIES;
            let is_longer = pays && fits;
            self.work +=
                jump_work(reach, phases) * if is_longer { 1.0 + phases as f64 / 3.0 } else { 1.0 };
            if self.work > limits::WORK || self.monitor.is_cancelled() {
                return None;
            }
            if is_longer {
                let longer = self.jumps.last().map(|last| last.doubled(&self.stride));
                self.jumps.push(longer.unwrap_or_else(|| Jump::shortest(&self.stride)));
                self.uses = 0;
            }
            let index = self.jumps.iter().rposition(|jump| jump.length <= distance)?;
            self.uses += usize::from(index + 1 == self.jumps.len());
            let known =
                self.latest.take_if(|(first, _)| *first == level).map(|(_, pending)| pending);
            let pending = known.unwrap_or_else(|| self.stride.pending(window.view()));
            window = self.jumps[index].after(pending.view());
            level += self.jumps[index].length as usize;
        }
        Some(window.entries().to_vec())
    }
}

/// What moving one window on costs, in operations at the speed of a matrix product.
fn jump_work(reach: usize, phases: usize) -> f64 {
    12.0 * (reach * phases * (reach * phases + 100)) as f64
}
