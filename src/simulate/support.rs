//! What the model's structure alone says about the values of a metric. It tells an event that cannot
//! happen from one that the run has merely not seen.

use crate::model::{
    Discipline, Distribution, Emission, MarkovSource, Metric, Model, Process, Source,
};
use crate::stats::Support;

/// The fewest and the most packets of a source in one slot; `class` counts from its first.
fn packets(source: &Source, class: Option<usize>) -> Support {
    let of_batch = |batch: &Distribution| Support { min: batch.min(), max: batch.max() };
    let of_chain = |chain: &MarkovSource| {
        let of_move = |emission: &Emission| match emission {
            Emission::Batch(batch) => of_batch(batch),
            Emission::Packets(classes) => {
                let count =
                    classes.iter().filter(|&&own| class.is_none_or(|class| own == class)).count()
                        as u64;
                Support { min: count, max: Some(count) }
            }
        };
        let either = |a: Support, b: Support| Support {
            min: a.min.min(b.min),
            max: a.max.zip(b.max).map(|(a, b)| a.max(b)),
        };
        chain.moves.iter().map(|step| of_move(&step.emission)).reduce(either).unwrap_or_default()
    };
    let times = |a: Support, b: Support| Support {
        min: a.min.saturating_mul(b.min),
        max: a.max.zip(b.max).and_then(|(a, b)| a.checked_mul(b)),
    };
    let copy = match &source.process {
        Process::Markov(chain) => of_chain(chain),
        Process::OnOff(onoff) => Support { min: 0, max: onoff.batch.max() },
        Process::Train(train) => times(of_chain(&train.starts), of_batch(&train.length)),
        Process::Trace(_) => Support::default(),
    };
    times(copy, Support { min: source.count, max: Some(source.count) })
}

fn arrivals(model: &Model, class: Option<usize>) -> Support {
    let sources =
        model.sources().filter(|(_, classes)| class.is_none_or(|class| classes.contains(&class)));
    sources.map(|(source, classes)| packets(source, class.map(|class| class - classes.start))).fold(
        Support { min: 0, max: Some(0) },
        |a, b| Support {
            min: a.min.saturating_add(b.min),
            max: a.max.zip(b.max).and_then(|(a, b)| a.checked_add(b)),
        },
    )
}

/// Whether the servers can take all that can ever come, so that no packet waits.
pub(super) fn never_waits(model: &Model) -> bool {
    let peak = arrivals(model, None).max.zip(service(model, None).max);
    peak.is_some_and(|(packets, slots)| packets.saturating_mul(slots) <= model.buffer().servers)
}

fn service(model: &Model, class: Option<usize>) -> Support {
    let services = model
        .classes()
        .iter()
        .enumerate()
        .filter(|(own, _)| class.is_none_or(|class| *own == class))
        .map(|(_, class)| &class.service);
    Support {
        min: services.clone().map(Distribution::min).min().unwrap_or(1),
        max: services.map(Distribution::max).try_fold(0, |longest, max| Some(max?.max(longest))),
    }
}

pub(super) fn support(model: &Model, metric: Metric, class: Option<usize>) -> Support {
    let (servers, capacity) = (model.buffer().servers, model.buffer().capacity);
    let (longest, peak) = (service(model, None).max, arrivals(model, None).max);
    let is_idle = never_waits(model);
    // With one-slot service, every server is free again at step 1.
    let carried = if longest == Some(1) { 0 } else { servers };
    let system = if is_idle {
        peak.zip(longest).map(|(packets, slots)| packets * slots)
    } else {
        capacity.map(|capacity| capacity + carried)
    };
    let queue = if is_idle { Some(0) } else { system.map(|system| system.saturating_sub(servers)) };
    let wait = match (is_idle, model.buffer().discipline, queue.zip(longest)) {
        (true, ..) | (.., Some((0, _))) => Some(0),
        (_, Discipline::Fcfs, Some((queue, longest))) => {
            queue.div_ceil(servers).checked_mul(longest)
        }
        _ => None,
    };
    let up_to = |max| Support { min: 0, max };
    match metric {
        Metric::Arrivals => arrivals(model, class),
        Metric::SystemContent | Metric::ContentAtArrival => up_to(system),
        Metric::QueueContent => up_to(queue),
        Metric::UnfinishedWork => {
            up_to(system.zip(longest).and_then(|(packets, slots)| packets.checked_mul(slots)))
        }
        Metric::WaitingTime => up_to(wait),
        Metric::Delay => {
            let service = service(model, class);
            Support {
                max: wait.zip(service.max).and_then(|(wait, service)| wait.checked_add(service)),
                ..service
            }
        }
        Metric::Loss | Metric::LossRatio
            if is_idle && peak.zip(capacity).is_some_and(|(peak, capacity)| peak <= capacity) =>
        {
            up_to(Some(0))
        }
        Metric::Loss | Metric::LossRatio => up_to(arrivals(model, class).max),
        Metric::LossPeriod | Metric::LossFreePeriod => Support { min: 1, max: None },
        Metric::Interdeparture => {
            Support { min: if servers == 1 { service(model, class).min } else { 0 }, max: None }
        }
    }
}
