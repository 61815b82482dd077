//! The vectors `T_n = P(q > n, phase)` of a walk's queue, worked out where they are asked for.

use super::super::dense::{Matrix, Series, View, add_scaled};
use super::super::limits::{self, Refusal};
use super::leap::{Leap, Recursion};
use super::sums::Sums;
use super::{Factors, Walk};
use std::cell::RefCell;
use std::collections::BTreeMap;

/// Numbers kept in stretches, and in leaps.
const STORE: usize = limits::ENTRIES / 2;
/// Each level adds a rounding error, and so many of them reach 1e-7.
const LAST_LEVEL: i64 = 1 << 30;

pub struct Tails {
    pub walk: Walk,
    /// The sums of `T_n` over each residue of `n` modulo the walk's `down`.
    pub(super) sums: Sums,
    near: Recursion,
    known: RefCell<Known>,
}

/// Consecutive levels.
struct Stretch {
    first: i64,
    levels: Vec<f64>,
    /// Made when the stretch first grows.
    pending: Vec<f64>,
}

struct Known {
    /// From below level 0, where `T_n` is the law of the phase.
    head: Stretch,
    far: Option<Far>,
    /// Operations spent; a product with a vector counts for more, as it waits for memory.
    work: f64,
}

/// The levels beyond the head, where the tail falls so slowly that the longest rises do not matter.
struct Far {
    recursion: Recursion,
    stretches: BTreeMap<i64, Stretch>,
    leaps: Vec<Leap>,
    /// How often the longest leap has been used.
    uses: usize,
}

impl Tails {
    pub fn of(walk: Walk) -> Result<Self, Refusal> {
        let near = Recursion { ascent: Factors::of(&walk)?.ascent };
        let (reach, down) = (near.reach(), walk.down);
        let mut head = Stretch {
            first: -(reach as i64),
            levels: walk.stationary.repeat(reach),
            pending: Vec::new(),
        };
        head.grow(&near, 2 * down as i64);
        let sums = Sums::of(&near, down, &head.levels[..(reach + 2 * down) * near.phases()])?;
        let tails =
            Self { walk, sums, near, known: RefCell::new(Known { head, far: None, work: 0.0 }) };
        [0, down as i64, reach as i64]
            .into_iter()
            .try_for_each(|level| tails.check_balance(level))?;
        Ok(tails)
    }

    /// Holds the result against Lindley's equation, `T_n = sum of T_(n+c-k) A_k`, in every phase.
    fn check_balance(&self, level: i64) -> Result<(), Refusal> {
        let (steps, down) = (&self.walk.steps, self.walk.down);
        let (mut inflow, mut own) = (vec![0.0; steps.phases()], Vec::new());
        self.visit(level + down as i64, steps.terms().max(down + 1), |k, tail| {
            if k < steps.terms() {
                steps.term(k).add_after(tail, &mut inflow);
            }
            if k == down {
                own = tail.to_vec();
            }
        });
        let floor = 1e6 * self.walk.negligible;
        match own
            .iter()
            .zip(&inflow)
            .find(|(own, inflow)| !((*own - *inflow).abs() <= 1e-9 * *own + floor))
        {
            Some((own, inflow)) => {
                Err(Refusal::doubt(format!("level {level} holds {own:e} but receives {inflow:e}")))
            }
            None => Ok(()),
        }
    }

    /// Calls `each(k, T_(level - k))` for `k` below `count`; `false` if that is beyond the limits.
    pub(super) fn visit(
        &self,
        level: i64,
        count: usize,
        mut each: impl FnMut(usize, &[f64]),
    ) -> bool {
        let mut known = self.known.borrow_mut();
        let (phases, lowest) = (self.near.phases(), (level + 1 - count as i64).max(0));
        // The metrics read nearly the same levels; a margin lets them share one stretch.
        let margin = (level - (self.walk.steps.terms() + self.walk.down + 2) as i64).min(lowest);
        let Some(stretch) = known.covering(&self.near, lowest, margin, level + 1) else {
            return false;
        };
        for k in 0..count {
            match level - k as i64 {
                ..0 => each(k, &self.walk.stationary),
                n => each(k, &stretch.levels[(n - stretch.first) as usize * phases..][..phases]),
            }
        }
        true
    }
}

impl Stretch {
    fn end(&self, recursion: &Recursion) -> i64 {
        self.first + (self.levels.len() / recursion.phases()) as i64
    }

    fn window(&self, recursion: &Recursion, first: i64) -> View<'_> {
        let phases = recursion.phases();
        View::of_row(
            &self.levels[(first - self.first) as usize * phases..][..recursion.reach() * phases],
        )
    }

    /// Grows to `end`, and returns the work.
    fn grow(&mut self, recursion: &Recursion, end: i64) -> f64 {
        let from = self.end(recursion);
        if from < end && self.pending.is_empty() {
            let window = self.window(recursion, from - recursion.reach() as i64);
            self.pending = recursion.pending(window).entries().to_vec();
        }
        (from..end).for_each(|_| recursion.advance(&mut self.pending, &mut self.levels));
        (end - from).max(0) as f64 * level_work(recursion)
    }
}

fn level_work(recursion: &Recursion) -> f64 {
    12.0 * recursion.ascent.wide().entries().len() as f64 + 1000.0
}

impl Known {
    /// A stretch that holds the levels from `lowest` to before `end`; a new one begins at `margin`.
    fn covering(
        &mut self,
        near: &Recursion,
        lowest: i64,
        margin: i64,
        end: i64,
    ) -> Option<&Stretch> {
        let (phases, reach) = (near.phases(), near.reach());
        let head_end = (64 * reach).clamp(2048, (STORE / phases).max(2048)) as i64;
        if end <= self.head.end(near) {
            return Some(&self.head);
        }
        if end > LAST_LEVEL || self.work > limits::WORK {
            return None;
        }
        if margin <= head_end {
            self.work += self.head.grow(near, end);
            return Some(&self.head);
        }
        self.work += self.head.grow(near, head_end);
        let far = self.far.get_or_insert_with(|| Far::after(&self.head, near, head_end));
        far.covering(lowest, margin, end, &mut self.work)
    }
}

impl Far {
    /// Keeps the rises that bring more than a rounding error to some phase at the level before `end`.
    fn after(head: &Stretch, near: &Recursion, end: i64) -> Self {
        let phases = near.phases();
        let level = |n: i64| &head.levels[(n - head.first) as usize * phases..][..phases];
        let (mut reach, mut dropped) = (near.reach(), vec![0.0; phases]);
        while reach > 1 {
            add_scaled(
                &mut dropped,
                1.0,
                &near.ascent.term(reach - 1).after(level(end - 1 - reach as i64)),
            );
            if dropped
                .iter()
                .zip(level(end - 1))
                .any(|(dropped, all)| *all > 0.0 && *dropped > 1e-16 * all)
            {
                break;
            }
            reach -= 1;
        }
        let recursion =
            Recursion { ascent: Series::from_wide(near.ascent.span(0, reach).to_matrix()) };
        let first = end - reach as i64;
        let levels = head.window(&recursion, first).row(0).to_vec();
        let stretches = BTreeMap::from([(first, Stretch { first, levels, pending: Vec::new() })]);
        Self { recursion, stretches, leaps: Vec::new(), uses: 0 }
    }

    fn covering(&mut self, lowest: i64, margin: i64, end: i64, work: &mut f64) -> Option<&Stretch> {
        let mut first = *self.stretches.range(..=lowest).next_back()?.0;
        let shortest = Leap::shortest(&self.recursion) as i64;
        if margin > self.stretches[&first].end(&self.recursion) + shortest {
            let stretch = self.leap_to(first, margin, work)?;
            if self
                .stretches
                .values()
                .map(|kept| kept.levels.len() + kept.pending.len())
                .sum::<usize>()
                > STORE
            {
                let start = self.stretches.pop_first()?;
                self.stretches = BTreeMap::from([start]);
            }
            first = margin;
            self.stretches.insert(first, stretch);
        }
        let stretch = self.stretches.get_mut(&first)?;
        *work += stretch.grow(&self.recursion, end);
        Some(stretch)
    }

    /// The stretch that begins at `target`, from the one that begins at `from`.
    fn leap_to(&mut self, from: i64, target: i64, work: &mut f64) -> Option<Stretch> {
        let recursion = &self.recursion;
        let (phases, reach, shortest) =
            (recursion.phases(), recursion.reach(), Leap::shortest(recursion) as i64);
        let start = self.stretches.get_mut(&from)?;
        let mut level = from + (target - from) % shortest;
        *work += start.grow(recursion, level + reach as i64);
        level += (start.end(recursion) - reach as i64 - level) / shortest * shortest;
        let mut window: Matrix = start.window(recursion, level).to_matrix();
        let leap_work = 1.5 * reach as f64 * level_work(recursion);
        while level < target {
            let distance = (target - level) as u64;
            // A longer leap is made once the longest has cost as much as making it will.
            let pays = self
                .leaps
                .last()
                .is_none_or(|last| 2 * last.length <= distance && 4 * self.uses >= phases);
            let fits = (self.leaps.len() + 1) * 2 * reach * phases * phases <= 3 * STORE;
            if pays && fits {
                let longer = self
                    .leaps
                    .last()
                    .map_or_else(|| Leap::first(recursion), |last| last.doubled(recursion));
                self.leaps.push(longer);
                *work += leap_work * phases as f64 / 4.0;
                self.uses = 0;
            }
            let index = self.leaps.iter().rposition(|leap| leap.length <= distance)?;
            self.uses += usize::from(index + 1 == self.leaps.len());
            window = self.leaps[index].after(recursion, window.view());
            level += self.leaps[index].length as i64;
            *work += leap_work;
            if *work > limits::WORK {
                return None;
            }
        }
        Some(Stretch { first: target, levels: window.entries().to_vec(), pending: Vec::new() })
    }
}
