//! How many servers work in a slot.

use super::error::ModelError;
use super::{Buffer, Distribution, Emission, Process, Source, Trace};
use crate::math::pmf::Pmf;

/// Probabilities below this do not show in a mean.
const NEGLIGIBLE: f64 = 1e-20;

/// The law of min(batch of `available`, `servers`), in brief.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct WorkingServers {
    pub mean: f64,
    pub min: u64,
}

impl WorkingServers {
    pub(super) fn of(buffer: &Buffer) -> Result<Self, ModelError> {
        let servers = buffer.servers;
        let Some(available) = &buffer.available else {
            return Ok(Self { mean: servers as f64, min: servers });
        };
        let refuse = |cause: &str, fix: &str| Err(ModelError::new("available", cause, fix));
        let mixed = "use a source of type iid, modulated, dbmap, ibp, onoff or trace";
        let batches: Vec<(f64, &Distribution)> = match &available.process {
            Process::Markov(chain) => {
                let batches = chain.moves.iter().map(|step| match &step.emission {
                    Emission::Batch(batch) => {
                        Some((chain.stationary[step.from] * step.probability, batch))
                    }
                    Emission::Packets(_) => None,
                });
                match batches.collect() {
                    Some(batches) => batches,
                    None => return refuse("a marked source cannot count servers", mixed),
                }
            }
            Process::OnOff(onoff) => vec![(onoff.activity(), &onoff.batch)],
            Process::Train(_) => return refuse("trains cannot count servers", mixed),
            Process::Trace(_) if available.count != 1 => {
                return refuse("a trace has no independent copies", "leave out `count`");
            }
            Process::Trace(trace) => return trace.working(servers).map(|(working, _)| working),
        };
        let (range, rate) = (available.packets(&[true]), available.class_rates()[0]);
        if rate == 0.0 {
            return refuse("no server ever works", "give `available` a batch that can be positive");
        }
        let mean = match range.max {
            Some(max) if max <= servers => rate,
            _ => clipped_mean(&batches, available.count, servers),
        };
        Ok(Self { mean, min: range.min.min(servers) })
    }
}

/// E[min(sum of `copies` batches, `servers`)]; what the weights of `batches` lack of 1 is an empty batch.
fn clipped_mean(batches: &[(f64, &Distribution)], copies: u64, servers: u64) -> f64 {
    let mut tail = vec![0.0; servers as usize + 1];
    for (weight, batch) in batches {
        tail.iter_mut().zip(batch.ccdf(servers as usize)).for_each(|(sum, p)| *sum += weight * p);
    }
    let above = std::iter::once(&1.0).chain(&tail);
    let p = above.zip(&tail).map(|(above, below)| (above - below).max(0.0)).collect();
    let total = Pmf { first: 0, p }.trimmed(NEGLIGIBLE).power(copies, NEGLIGIBLE);
    total.iter().map(|(batch, p)| batch.min(servers) as f64 * p).sum()
}

impl Trace {
    /// The servers that work when each slot's count is cut at `servers`, and the largest count.
    fn working(&self, servers: u64) -> Result<(WorkingServers, u64), ModelError> {
        let unreadable =
            |error: crate::Error| ModelError::new("available", error.to_string(), "mend the trace");
        let (mut slot, mut count, mut seen) = (0, 0u64, 1);
        let (mut sum, mut min, mut max) = (0.0, servers, 0);
        let mut close = |count: u64| {
            sum += count.min(servers) as f64;
            (min, max) = (min.min(count), max.max(count));
        };
        for record in self.recording.replay().map_err(unreadable)? {
            let record = record.map_err(unreadable)?;
            if record.slot != slot {
                close(std::mem::take(&mut count));
                (slot, seen) = (record.slot, seen + 1);
            }
            count = count.saturating_add(record.packets);
        }
        close(count);
        if max == 0 {
            let fix = "give a trace with a positive count";
            return Err(ModelError::new("available", "no server ever works", fix));
        }
        let min = if seen < self.slots { 0 } else { min };
        Ok((WorkingServers { mean: sum / self.slots as f64, min }, max))
    }
}

impl Source {
    /// The most packets that all its copies can bring in one slot; `None` if there is no such limit.
    pub fn largest_batch(&self) -> Option<u64> {
        match &self.process {
            Process::Trace(trace) => trace.working(1).ok().map(|(_, max)| max),
            _ => self.packets(&vec![true; self.classes.len()]).max,
        }
    }
}

impl super::Model {
    /// The mean number of servers that work in a slot.
    pub fn mean_working_servers(&self) -> f64 {
        self.working.mean
    }
}
