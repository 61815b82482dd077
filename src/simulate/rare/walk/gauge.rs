//! The running maxima of a path, and what they imply for the observed slot.

use super::Route;
use crate::model::{Metric, Model};
use crate::simulate::rare::series::Layout;
use crate::simulate::rare::tally::Tally;

/// A quantity that is the maximum of a walk, with the moments at which that maximum rose.
#[derive(Debug, Clone, Default)]
pub(super) struct Gauge {
    /// Each new maximum, with the index of the first weight taken after it was reached.
    records: Vec<(i64, usize)>,
    pub level: i64,
}

impl Gauge {
    pub fn reset(&mut self) {
        self.records.clear();
        self.records.push((0, 0));
        self.level = 0;
    }

    /// Returns by how much the maximum rose.
    #[inline]
    pub fn raise(&mut self, level: i64, weight: usize) -> i64 {
        if level <= self.level {
            return 0;
        }
        match self.records.last_mut() {
            Some(last) if last.1 == weight => last.0 = level,
            _ => self.records.push((level, weight)),
        }
        level - std::mem::replace(&mut self.level, level)
    }

    /// Unbiased estimates of P(quantity >= level), for ascending levels until they become 0.
    fn tail(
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

/// A packet of the observed slot.
#[derive(Debug, Clone, Copy)]
pub(super) struct Packet {
    pub class: usize,
    /// The packets of that slot before it.
    pub place: i64,
    /// The work of that slot before it, on its own server.
    pub ahead: i64,
    pub service: i64,
    /// The packets that it stands for.
    pub share: f64,
}

/// What one path has found. The gauges tell what earlier slots leave at the end of the observed one.
#[derive(Debug, Default)]
pub(super) struct Reading {
    /// The path's weight at certain moments, the first being the end of the observed slot.
    pub weights: Vec<f64>,
    pub content: Gauge,
    pub work: Gauge,
    /// With constant service, each server's work. The first had the latest packet.
    pub servers: Vec<Gauge>,
    /// What arrives in the observed slot: its number, its work, and a sample of it.
    pub arrivals: i64,
    pub new_work: i64,
    pub packets: Vec<Packet>,
}

impl Reading {
    /// Adds the path's terms, each times `factor`, and returns how many steps that took.
    pub fn tally(
        &self,
        (model, route, layout): (&Model, Route, &Layout),
        factor: f64,
        terms: &mut Vec<f64>,
        tally: &mut Tally,
    ) -> usize {
        let servers = model.buffer().servers as i64;
        let capacity = model.buffer().capacity.map(|places| places as i64);
        let mut steps = 0;
        for series in &layout.series {
            terms.clear();
            let least = series.thresholds.iter().map(|x| *x as i64 + 1);
            let mut of_slot = |gauge: &Gauge, offset: i64| {
                terms.extend(gauge.tail(&self.weights, least.clone().map(|least| least - offset)));
                steps += terms.len();
            };
            match series.metric {
                Metric::SystemContent => of_slot(&self.content, self.arrivals),
                Metric::QueueContent => of_slot(&self.content, self.arrivals - servers),
                Metric::UnfinishedWork if route == Route::OneSlot => {
                    of_slot(&self.content, self.arrivals)
                }
                Metric::UnfinishedWork => of_slot(&self.work, self.new_work),
                _ => {}
            }
            let counted = |packet: &&Packet| series.class.is_none_or(|class| class == packet.class);
            for packet in
                self.packets.iter().filter(|_| series.metric.is_of_packets()).filter(counted)
            {
                let room = capacity.map(|places| places - packet.place);
                let lost = self.content.tail(&self.weights, room.into_iter()).next().unwrap_or(0.0);
                let own = if series.metric == Metric::Delay { packet.service } else { 0 };
                let (gauge, scale, offset) = match route {
                    Route::OneSlot => (&self.content, servers, packet.place),
                    Route::Constant(_) => (
                        &self.servers[(servers - 1 - packet.place % servers) as usize],
                        1,
                        packet.ahead,
                    ),
                    Route::Work | Route::Renewal => (&self.work, 1, packet.ahead),
                };
                let levels = least.clone().map(|least| scale * (least - own) - offset);
                let tail = gauge.tail(
                    &self.weights,
                    levels.take_while(|level| room.is_none_or(|room| *level < room)),
                );
                steps += if series.metric == Metric::LossRatio {
                    accumulate(terms, std::iter::once(packet.share * lost))
                } else {
                    accumulate(terms, tail.map(|weight| packet.share * (weight - lost)))
                };
            }
            for (cell, term) in tally.cells[series.cells.clone()].iter_mut().zip(terms.iter()) {
                cell.add(factor * term);
            }
        }
        steps
    }
}

/// Adds `more` to `terms`, lengthening them as needed, and returns how many there were.
fn accumulate(terms: &mut Vec<f64>, mut more: impl Iterator<Item = f64>) -> usize {
    let shared = terms.iter_mut().zip(more.by_ref()).map(|(term, more)| *term += more).count();
    let known = terms.len();
    if shared == known {
        terms.extend(more);
    }
    shared + terms.len() - known
}
