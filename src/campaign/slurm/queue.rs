//! The jobs of one folder that are pending or running, and which shards they will finish.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::client::Client;
use super::jobs::Script;
use crate::Error;
use crate::campaign::Status;

/// How long a task may stay in the state COMPLETING before it is taken to be ending.
const LONGEST_COMPLETING: Duration = Duration::from_secs(5);
const COMPLETING_POLL: Duration = Duration::from_millis(500);

/// What the queue will do for an unfinished shard.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Coverage {
    /// It has no task.
    Absent,
    /// Its task may end without reaching the slots that are now asked for.
    Ending,
    /// Its task will reach them.
    Covered,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Pending,
    /// Its process has ended or is being killed. A requeued task is then pending again.
    Completing,
    Started,
}

#[derive(Debug)]
struct Task {
    array: String,
    index: u64,
    state: State,
    /// The slots that were asked for when it was submitted.
    slots: Option<u64>,
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    /// By shard.
    tasks: BTreeMap<u64, Vec<Task>>,
    merges: Vec<String>,
}

impl Queue {
    /// The jobs whose scripts lie in `folder`. `squeue -j` would fail on a job that has been forgotten, and
    /// `sacct` without accounting.
    pub fn read(client: &Client, folder: &str) -> Result<Self, Error> {
        let arguments = ["--me", "--all", "--noheader", "--array", "--format=%F %K %t %o"];
        Ok(Self::parse(&client.call("squeue", arguments)?, folder))
    }

    /// As [`read`](Self::read), once the completing tasks have shown whether they end or are requeued.
    pub fn read_settled(client: &Client, folder: &str) -> Result<Self, Error> {
        let clock = Instant::now();
        loop {
            let queue = Self::read(client, folder)?;
            let is_settled =
                queue.tasks.values().flatten().all(|task| task.state != State::Completing);
            if is_settled || clock.elapsed() > LONGEST_COMPLETING {
                return Ok(queue);
            }
            std::thread::sleep(COMPLETING_POLL);
        }
    }

    fn parse(listing: &str, folder: &str) -> Self {
        let mut queue = Self::default();
        for line in listing.lines() {
            queue.add(line, folder);
        }
        queue
    }

    /// `None` for a line about another job.
    fn add(&mut self, line: &str, folder: &str) -> Option<()> {
        let mut fields = line.splitn(4, ' ');
        let (job, index, state) = (fields.next()?.to_owned(), fields.next()?, fields.next()?);
        let name = fields.next()?.strip_prefix(folder)?.strip_prefix('/')?.trim_end();
        let state = match state {
            "PD" => State::Pending,
            "CG" => State::Completing,
            _ => State::Started,
        };
        match Script::from_name(name)? {
            Script::Merge => self.merges.push(job),
            Script::Shards { offset, slots } => {
                let task = Task { array: job, index: index.parse().ok()?, state, slots };
                self.tasks.entry(offset + task.index).or_default().push(task);
            }
        }
        Some(())
    }

    pub fn is_empty(&self) -> bool {
        self.tasks.is_empty() && self.merges.is_empty()
    }

    pub fn merges(&self) -> &[String] {
        &self.merges
    }

    /// The job numbers of the arrays.
    pub fn arrays(&self) -> Vec<String> {
        let mut arrays: Vec<_> =
            self.tasks.values().flatten().map(|task| task.array.clone()).collect();
        arrays.sort();
        arrays.dedup();
        arrays
    }

    /// The tasks of these shards, as `JOB_INDEX`.
    pub fn tasks_of(&self, shards: &[u64]) -> Vec<String> {
        let tasks = shards.iter().filter_map(|shard| self.tasks.get(shard)).flatten();
        tasks.map(|task| format!("{}_{}", task.array, task.index)).collect()
    }

    /// `status` must have been read after `slots` was written to the manifest.
    ///
    /// A task writes its last checkpoint and then reads the manifest again. So one that has yet to write
    /// that checkpoint will see `slots`, and only one that has written it may have missed them.
    pub fn coverage(&self, shard: u64, slots: u64, status: &Status) -> Coverage {
        let of_task = |task: &Task| match task.state {
            State::Completing => Coverage::Ending,
            State::Started
                if task.slots < Some(slots) && status.at_earlier_end.contains(&shard) =>
            {
                Coverage::Ending
            }
            State::Pending | State::Started => Coverage::Covered,
        };
        self.tasks.get(&shard).into_iter().flatten().map(of_task).max().unwrap_or(Coverage::Absent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_task_that_may_have_missed_the_new_slots_is_ending() {
        let listing = "CLUSTER: b\n\
            7 0 R /a b/shards-from-10-slots-100.sh\n\
            7 1 R /a b/shards-from-10-slots-100.sh\n\
            7 2 PD /a b/shards-from-10-slots-100.sh\n\
            8 3 R /a b/shards-from-10-slots-200.sh\n\
            8 4 CG /a b/shards-from-10-slots-200.sh\n\
            6 15 R /a b/shards-from-0.sh\n\
            5 16 R /a b2/shards-from-0.sh\n\
            9 N/A PD /a b/merge.sh\n";
        let queue = Queue::parse(listing, "/a b");
        let status = Status { at_earlier_end: (11..17).collect(), ..Status::default() };
        use Coverage::*;
        assert_eq!(
            [10, 11, 12, 13, 14, 15, 16].map(|shard| queue.coverage(shard, 200, &status)),
            [Covered, Ending, Covered, Covered, Ending, Ending, Absent]
        );
        assert_eq!(queue.tasks_of(&[11, 15]), ["7_1", "6_15"]);
        assert_eq!((queue.arrays().len(), queue.merges().len()), (3, 1));
    }
}
