//! All that the methods need of a trace, gathered in one pass.

use super::buffers::{self, Observed};
use super::sample::{Sample, Sampler};
use super::scales::{BlockSums, Scales};
use crate::Error;
use crate::math::cumulants::Cumulants;
use crate::model::{Distribution, Model};
use crate::progress::Monitor;

pub(super) struct Profile {
    pub slots: u64,
    /// Of the packets in a slot.
    pub cumulants: Cumulants,
    /// Of the user's buffer.
    pub servers: u64,
    pub service: Distribution,
    pub scales: Scales,
    pub sample: Sample,
    /// By rising load.
    pub buffers: Vec<Observed>,
}

impl Profile {
    /// `measured` has a trace as its only source.
    pub(super) fn of(measured: &Model, monitor: &Monitor) -> Result<Self, Error> {
        let trace = measured.traces().next().expect("the model was built from a trace");
        let (slots, rate) = (trace.slots, trace.cumulants.mean);
        let (servers, service) = (measured.buffer().servers, measured.classes()[0].service.clone());
        let (mut sums, mut sampler) = (BlockSums::new(slots, rate), Sampler::new(slots, rate));
        let mut queues = buffers::queues(slots, rate, servers, &service)?;
        let mut close = |(slot, packets): (u64, u64)| {
            if packets > 0 {
                sums.add(slot, packets);
                sampler.add(slot, packets);
            }
        };
        let mut open = (0, 0);
        for (index, record) in trace.recording.replay()?.enumerate() {
            let record = record?;
            if record.slot >= slots {
                break;
            }
            if index % 65_536 == 0 {
                monitor.check()?;
                monitor.report(record.slot as f64 / slots as f64);
            }
            if record.slot != open.0 {
                close(std::mem::replace(&mut open, (record.slot, 0)));
            }
            open.1 += record.packets;
            queues.iter_mut().for_each(|queue| queue.add(&record));
        }
        close(open);
        Ok(Self {
            slots,
            cumulants: trace.cumulants,
            servers,
            service,
            scales: sums.finish(),
            sample: sampler.finish(),
            buffers: queues.into_iter().map(buffers::Queue::finish).collect(),
        })
    }
}
