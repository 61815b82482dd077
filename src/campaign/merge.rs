//! Puts the shards together, one checkpoint at a time.

use super::checkpoint::Found;
use super::{Campaign, Status};
use crate::Error;
use crate::results::{Results, Warning};
use crate::scenario::Case;
use crate::simulate::Pool;

impl Campaign {
    /// The result that one process would have given. With `partial`, that of the sound checkpoints.
    pub fn merge(&self, partial: bool) -> Result<Results, Error> {
        let status = self.survey()?;
        if !partial {
            self.insist_on_all(&status)?;
        }
        let mut results = self.pool(&status, self.task()?.solves)?;
        let left_out =
            |fault| Warning::new("checkpoint_left_out", format!("{fault}; it is left out"));
        results.warnings.extend(status.named_faults().map(left_out));
        Ok(results)
    }

    /// The estimates so far, without the exact results.
    pub fn interim(&self, status: &Status) -> Result<Results, Error> {
        self.pool(status, false)
    }

    pub(super) fn insist_on_all(&self, status: &Status) -> Result<(), Error> {
        let causes: Vec<String> = status.lack().into_iter().chain(status.named_faults()).collect();
        if causes.is_empty() {
            return Ok(());
        }
        let mend = match status.lack() {
            Some(_) => "run those shards again, which redoes only what they lack",
            None => "remove the extra files",
        };
        Err(Error::refused(
            format!("{} cannot be merged: {}", self.folder.path.display(), causes.join("\n")),
            format!("{mend}; or `slotq merge --partial` merges what is sound"),
        ))
    }

    fn pool(&self, status: &Status, solves: bool) -> Result<Results, Error> {
        let (plan, layout) = (self.study.plan()?, self.task()?.layout());
        let mut estimate = |point: usize, case: &Case| {
            let (simulation, mut pool) = (plan.simulation(case)?, Pool::default());
            for shard in layout.shards_of(point) {
                let Found::Sound(checkpoint) = self.find(shard, point)? else { continue };
                let path = self.folder.checkpoint(shard, point);
                checkpoint.absorb(
                    &path,
                    &simulation,
                    &mut pool,
                    layout.replications(shard, point),
                )?;
            }
            Ok(simulation.conclude(&pool, true))
        };
        let mut results = self.study.gather(solves, Some(&mut estimate))?;
        results.incomplete = status.lack();
        Ok(results)
    }
}
