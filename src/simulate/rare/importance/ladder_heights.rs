//! The running maxima of a path, with the weights at which they passed the levels that matter.

use super::route::Route;
use crate::model::{Metric, Model};
use crate::simulate::rare::layout::{CellLayout, Role};

/// The levels that a band's thresholds ask of each maximum if the observed slot is empty, ascending.
/// Its packets lower them.
#[derive(Debug, Default)]
pub(super) struct Levels {
    pub content: Vec<i64>,
    pub work: Vec<i64>,
    /// With constant service, of the work before each server.
    pub server: Vec<i64>,
}

impl Levels {
    pub fn new(model: &Model, route: Route, layout: &CellLayout) -> Self {
        let (mut levels, servers) = (Self::default(), model.buffer().servers as i64);
        let tails = layout.series.iter().filter(|series| series.role != Role::TailSum);
        for (metric, x) in tails.flat_map(|own| own.thresholds.iter().map(|x| (own.metric, *x))) {
            let least = x as i64 + 1;
            let wait = least
                - if metric == Metric::Delay { route.service().unwrap_or(0) as i64 } else { 0 };
            match (metric, route) {
                (Metric::LossRatio, _) => {
                    levels.content.extend(model.buffer().capacity.map(|places| places as i64));
                }
                (Metric::SystemContent, _) | (Metric::UnfinishedWork, Route::OneSlot) => {
                    levels.content.push(least);
                }
                (Metric::QueueContent, _) => levels.content.push(least + servers),
                (Metric::UnfinishedWork, _) => levels.work.push(least),
                (_, Route::OneSlot) => levels.content.push(servers * wait),
                (_, Route::Constant(_)) => levels.server.push(wait),
                (_, Route::Work | Route::Renewal) => levels.work.push(wait),
            }
        }
        for own in [&mut levels.content, &mut levels.work, &mut levels.server] {
            own.retain(|level| *level > 0);
            own.sort_unstable();
            own.dedup();
        }
        levels
    }
}

/// The maximum of a walk. Its ladder heights are kept where they pass a level that may be asked for.
#[derive(Debug, Clone, Default)]
pub(super) struct LadderHeights<'a> {
    /// Each such height, with the index of the weight that was taken then.
    records: Vec<(i64, usize)>,
    pub height: i64,
    /// The levels above the height. Each stands for those up to `slack` below it too.
    pending: &'a [i64],
    slack: i64,
}

impl<'a> LadderHeights<'a> {
    pub fn reset(&mut self, levels: &'a [i64], slack: i64) {
        self.records.clear();
        self.records.push((0, 0));
        (self.height, self.pending, self.slack) = (0, levels, slack);
    }

    /// The least level that is still to be passed.
    #[inline]
    pub fn next_level(&self) -> Option<i64> {
        self.pending.first().map(|level| level - self.slack)
    }

    /// The least height that would be recorded.
    #[inline]
    pub fn next_record(&self) -> Option<i64> {
        self.next_level().map(|level| level.max(self.height + 1))
    }

    /// Tells whether `height` is recorded, so that the weight with the index `weight` must be taken.
    #[inline]
    pub fn raise(&mut self, height: i64, weight: usize) -> bool {
        let is_recorded = self.next_record().is_some_and(|least| height >= least);
        self.height = self.height.max(height);
        if is_recorded {
            match self.records.last_mut() {
                Some(last) if last.1 == weight => last.0 = height,
                _ => self.records.push((height, weight)),
            }
            while let [_, later @ ..] = self.pending
                && self.pending[0] <= height
            {
                self.pending = later;
            }
        }
        is_recorded
    }

    /// Unbiased estimates of P(maximum >= level), for ascending levels until they become 0.
    pub fn tail(
        &self,
        weights: &[f64],
        levels: impl Iterator<Item = i64>,
    ) -> impl Iterator<Item = f64> {
        let mut records = &self.records[..];
        levels.map_while(move |level| {
            while records.first()?.0 < level {
                records = &records[1..];
            }
            Some(weights[records[0].1])
        })
    }
}
