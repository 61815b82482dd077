//! Merges the shards, one checkpoint at a time.

use super::checkpoint::Found;
use super::{Campaign, Status};
use crate::Error;
use crate::results::{Results, Warning};
use crate::scenario::Case;
use crate::simulate::Pool;

impl Campaign {
    /// The result that one process would have given. [`report::write`](crate::report::write) saves it.
    ///
    /// # Errors
    ///
    /// When a shard is not finished, or a file is damaged or doubled; and [`Error::Cancelled`].
    pub fn merge(&self) -> Result<Results, Error> {
        let status = self.status()?;
        self.check_complete(&status)?;
        self.pool(&status, self.task()?.solves)
    }

    /// The result of the checkpoints that can be used, marked [`incomplete`](Results::incomplete) unless
    /// all shards are finished.
    ///
    /// # Errors
    ///
    /// As for [`status`](Self::status), and [`Error::Cancelled`].
    pub fn merge_partial(&self) -> Result<Results, Error> {
        let status = self.status()?;
        let mut results = self.pool(&status, self.task()?.solves)?;
        let left_out =
            |fault| Warning::new("checkpoint_left_out", format!("{fault}; it is left out"));
        results.warnings.extend(status.named_faults().map(left_out));
        Ok(results)
    }

    /// The estimates so far, without the exact results, which may take long.
    ///
    /// # Errors
    ///
    /// As for [`status`](Self::status), and [`Error::Cancelled`].
    pub fn interim(&self, status: &Status) -> Result<Results, Error> {
        self.pool(status, false)
    }

    pub(super) fn check_complete(&self, status: &Status) -> Result<(), Error> {
        let causes: Vec<String> =
            status.shortfall().into_iter().chain(status.named_faults()).collect();
        if causes.is_empty() {
            return Ok(());
        }
        let fix = match status.shortfall() {
            Some(_) => "run those shards again, which redoes only what they lack",
            None => "remove the extra files",
        };
        Err(Error::refused(
            format!("{} cannot be merged: {}", self.folder.path.display(), causes.join("\n")),
            format!("{fix}; or `slotq merge --partial` merges what is sound"),
        ))
    }

    fn pool(&self, status: &Status, solves: bool) -> Result<Results, Error> {
        let (plan, partition) = (self.study.plan()?, self.task()?.partition());
        let monitor = self.study.monitor();
        let mut estimate = |point: usize, case: &Case| {
            let (simulation, mut pool) = (plan.simulation(case)?, Pool::default());
            for shard in partition.shards_of(point) {
                monitor.check()?;
                let Found::Sound(checkpoint) = self.find(shard, point)? else { continue };
                let path = self.folder.checkpoint(shard, point);
                let replications = partition.replications(shard, point);
                let merged = point as u64 * partition.replications + replications.end;
                checkpoint.absorb(&path, &simulation, &mut pool, replications)?;
                monitor.report(merged as f64 / partition.units() as f64);
            }
            Ok(simulation.conclude(&pool, true))
        };
        let results = self.study.gather(solves, Some(&mut estimate));
        // A merge that lacks some of the saved work must not pass for the folder's result.
        monitor.check()?;
        let mut results = results?;
        results.incomplete = status.shortfall();
        Ok(results)
    }
}
