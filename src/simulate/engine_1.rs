//! Completes a replication that engine 1 stored.
//!
//! That engine stored whole blocks, and simulated the slots after the last one anew at every merge. To give the
//! same estimates, those slots are simulated here with the draws that it would have made. Later checkpoints hold
//! complete tallies, so no later engine needs such a file.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use rand::Rng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64Dxsm;

use super::arrivals::{Arrivals, BLOCK, Block, Generators};
use super::direct::Direct;
use super::engines::{Engine, Input, Lindley};
use super::kernels::xoshiro::Xoshiro;
use super::sampling::Sampler;
use super::tally::{Sample, Tally};
use crate::Error;
use crate::model::{Discipline, Metric, Model, Order};

/// The `packets` engine shuffled the slots of about so many packets before it drew their service times.
const STRETCH: usize = 1 << 14;

/// A replication at the end of a block.
pub(crate) struct Stored {
    /// The state of the sources, in `postcard`.
    pub sources: Vec<u8>,
    /// Slots done, with those of the warm-up.
    pub now: u64,
    pub tally: Tally,
    pub contents: Contents,
    pub early_content: Option<f64>,
    pub untallied_wait_at_start: u128,
}

pub(crate) enum Contents {
    /// The queue content.
    Counts(u64),
    Packets(Buffer),
}

pub(crate) struct Buffer {
    pub waiting: VecDeque<Packet>,
    pub in_service: Vec<Packet>,
    /// For each class, then for all.
    pub last_departure: Vec<Option<u64>>,
    pub method: Method,
}

pub(crate) struct Packet {
    pub class: usize,
    pub arrived: u64,
    /// Slots of service still owed.
    pub work: u64,
}

pub(crate) enum Method {
    /// Tallies a wait at the arrival, from the slots in which the servers come free.
    KieferWolfowitz([u64; 4], BinaryHeap<Reverse<u64>>),
    /// Tallies a wait when it ends.
    Plain(Pcg64Dxsm),
}

/// The tallies of `slots` measured slots, or of fewer if the replication had not come that far.
/// `has_warmup` is false for a run with `--warmup 0`, and `plain` true for one with `--plain-engine`.
pub(super) fn complete(
    direct: &Direct,
    mut stored: Stored,
    slots: u64,
    has_warmup: bool,
    plain: bool,
) -> Result<Sample, Error> {
    let (model, measure) = (&direct.model, &direct.measure);
    // The tally was cleared at the end of the warm-up, and holds one count of arrivals for each slot since.
    let mut measured = stored.tally.histogram(Metric::Arrivals, None).count();
    let warmup = stored.now - measured;
    if has_warmup && warmup == 0 {
        return Ok(Sample::new(model, measure));
    }
    let (tally, now) = (&mut stored.tally, &mut stored.now);
    if let Some(rest) = slots.checked_sub(measured).filter(|rest| (1..BLOCK as u64).contains(rest))
    {
        let generators = if plain { Generators::Reference } else { Generators::SlotBySlot };
        let arrivals = direct.arrivals_of_engine_1.get_or_init(|| Arrivals::new(model, generators));
        let block = arrivals.block_of_engine_1(direct.set, model, &stored.sources)?;
        let input = Input { set: direct.set, now: *now, block: &block, slots: rest as usize };
        match &mut stored.contents {
            Contents::Counts(queue) => {
                let engine = Lindley::of(model);
                let mut scratch = engine.scratch();
                engine.serve(queue, &mut scratch, tally, input)?;
                engine.flush(&mut scratch, tally);
            }
            Contents::Packets(buffer) => buffer.serve(model, tally, input),
        }
        (measured, *now) = (slots, *now + rest);
    }
    let (engine, untallied_wait) = match &stored.contents {
        Contents::Counts(_) => ("counts", 0),
        Contents::Packets(Buffer { method: Method::KieferWolfowitz(..), .. }) => ("packets", 0),
        Contents::Packets(Buffer { waiting, .. }) => {
            ("plain", waiting.iter().map(|packet| u128::from(*now - packet.arrived - 1)).sum())
        }
    };
    Ok(Sample {
        tally: stored.tally,
        slots: measured,
        warmup,
        early: stored.early_content.map(|content| (content, direct.probe)),
        untallied_wait: vec![untallied_wait as f64 - stored.untallied_wait_at_start as f64],
        engine: engine.into(),
        restarts: 0,
        version: 1,
    })
}

/// For each slot, the classes of its packets, source by source.
fn list(model: &Model, block: &Block, slots: usize) -> Vec<Vec<usize>> {
    let mut offered = vec![Vec::new(); slots];
    for ((_, classes), marks) in model.sources().zip(&block.marks) {
        let mut marks = marks.iter();
        for (slot, offered) in offered.iter_mut().enumerate() {
            let count: u32 = block.counts[classes.clone()].iter().map(|counts| counts[slot]).sum();
            let class = |_| classes.start + marks.next().map_or(0, |&mark| usize::from(mark));
            offered.extend((0..count).map(class));
        }
    }
    offered
}

/// Shuffles each slot of the first stretch of `offered`, and returns how many slots that is.
fn shuffle_stretch(offered: &mut [Vec<usize>], random: &mut Xoshiro) -> usize {
    let is_last = offered.iter().map(Vec::len).sum::<usize>() <= STRETCH;
    let (mut slots, mut packets) = (0, 0);
    while slots < offered.len() && (is_last || packets < STRETCH) {
        let own = &mut offered[slots];
        for at in 0..own.len() {
            own.swap(at, at - ((u128::from(random.next_u64()) * (at as u128 + 1)) >> 64) as usize);
        }
        (slots, packets) = (slots + 1, packets + own.len());
    }
    slots
}

impl Buffer {
    fn serve(&mut self, model: &Model, tally: &mut Tally, input: Input) {
        let Self { waiting, in_service, last_departure, method } = self;
        let (buffer, all) = (model.buffer(), model.classes().len());
        let services: Vec<_> =
            model.classes().iter().map(|own| Sampler::new(&own.service)).collect();
        let mut offered = list(model, input.block, input.slots);
        let mut xoshiro = Xoshiro::from(match method {
            Method::KieferWolfowitz(words, _) => *words,
            Method::Plain(_) => [0; 4],
        });
        // For each class and then for all, the packets waiting and those present.
        let (mut inside, mut owed, mut shuffled) = (vec![[0; 2]; all + 1], 0u64, 0);
        for (place, packet) in waiting.iter().chain(&*in_service).enumerate() {
            for group in [packet.class, all] {
                inside[group][0] += u64::from(place < waiting.len());
                inside[group][1] += 1;
            }
            owed = owed.saturating_add(packet.work);
        }
        for (slot, now) in (0..input.slots).zip(input.now..) {
            match method {
                _ if buffer.order == Order::Foc => {}
                Method::Plain(random) => offered[slot].shuffle(random),
                _ if all == 1 || slot < shuffled => {}
                _ => shuffled += shuffle_stretch(&mut offered[slot..], &mut xoshiro),
            }
            let is_plain = matches!(method, Method::Plain(_));
            let is_lcfs = is_plain && buffer.discipline == Discipline::Lcfs;
            while (in_service.len() as u64) < buffer.servers
                && let Some(packet) = if is_lcfs { waiting.pop_back() } else { waiting.pop_front() }
            {
                if is_plain {
                    record_wait(tally, &packet, now);
                }
                [packet.class, all].into_iter().for_each(|group| inside[group][0] -= 1);
                in_service.push(packet);
            }
            let mut counts: Vec<_> =
                inside.iter().map(|&[queue, system]| [queue, system, 0, 0]).collect();
            tally.overall().work.record(owed);
            for &class in &offered[slot] {
                tally.classes[class].at_arrival.record(counts[all][1]);
                let is_lost = buffer.capacity == Some(waiting.len() as u64);
                for group in [class, all] {
                    counts[group][2] += 1;
                    counts[group][3] += u64::from(is_lost);
                    inside[group] = inside[group].map(|count| count + u64::from(!is_lost));
                }
                if is_lost {
                    continue;
                }
                let work = match (&mut *method, model.constant_service()) {
                    (Method::Plain(random), _) => services[class].draw(random),
                    (_, constant) => constant.unwrap_or_else(|| services[class].draw(&mut xoshiro)),
                };
                let packet = Packet { class, arrived: now, work };
                if let Method::KieferWolfowitz(_, servers) = method
                    && let Some(mut free) = servers.peek_mut()
                {
                    let start = free.0.max(now + 1);
                    record_wait(tally, &packet, start);
                    free.0 = start.saturating_add(work);
                }
                owed = owed.saturating_add(work);
                waiting.push_back(packet);
            }
            if counts[all][3] > 0 {
                tally.loss_runs.lose(now);
            }
            let mut groups: Vec<_> = tally.groups().collect();
            for (own, [queue, system, arrivals, loss]) in groups.iter_mut().zip(counts) {
                own.queue.record(queue);
                own.system.record(system);
                own.arrivals.record(arrivals);
                own.loss.record(loss);
            }
            owed -= in_service.len() as u64;
            in_service.iter_mut().for_each(|packet| packet.work -= 1);
            for packet in in_service.extract_if(.., |packet| packet.work == 0) {
                for group in [packet.class, all] {
                    inside[group][1] -= 1;
                    if let Some(last) = last_departure[group].replace(now) {
                        groups[group].gaps.record(now - last);
                    }
                }
            }
        }
    }
}

fn record_wait(tally: &mut Tally, packet: &Packet, start: u64) {
    let (histograms, wait) = (&mut tally.classes[packet.class], start - packet.arrived - 1);
    histograms.wait.record(wait);
    histograms.delay.record(wait.saturating_add(packet.work));
}
