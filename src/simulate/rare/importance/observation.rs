//! The observed slot of a path, what the slots before it leave in the buffer, and the terms that follow.

use super::BandPlan;
use super::ladder_heights::{LadderHeights, Levels};
use super::route::Route;
use super::walk::{Corridor, Walk};
use crate::model::{Metric, Model};
use crate::simulate::rare::layout::{CellSeries, Role};
use crate::simulate::rare::tally::Tally;

/// With more servers, finding the one that is nearest to a record costs more than it saves.
const FEW_SERVERS: usize = 16;

/// A packet of the observed slot.
#[derive(Debug, Clone, Copy)]
pub(super) struct ObservedPacket {
    pub class: usize,
    /// The packets of that slot before it.
    pub place: i64,
    /// The work of that slot before it, on its own server.
    pub ahead: i64,
    pub service: i64,
    /// The packets that it stands for.
    pub share: f64,
}

pub(super) struct Observation<'a> {
    model: &'a Model,
    route: Route,
    levels: &'a Levels,
    /// The most that the queue can hold after service.
    room: i64,
    /// The path's weight at certain moments, the first being the end of the observed slot.
    pub weights: Vec<f64>,
    content: LadderHeights<'a>,
    work: LadderHeights<'a>,
    /// With constant service, each server's work. The first had the latest packet.
    servers: Vec<LadderHeights<'a>>,
    /// The servers that have levels left to pass.
    open_servers: usize,
    /// What arrives in the observed slot: its number, its work, and a sample of it.
    pub arrivals: i64,
    pub new_work: i64,
    pub packets: Vec<ObservedPacket>,
    terms: Vec<f64>,
}

impl<'a> Observation<'a> {
    pub fn new(model: &'a Model, route: Route, levels: &'a Levels) -> Self {
        let buffer = model.buffer();
        let has_servers = matches!(route, Route::Constant(_))
            && !(levels.work.is_empty() && levels.server.is_empty());
        let room = buffer.capacity.map(|places| places.saturating_sub(buffer.servers) as i64);
        Self {
            model,
            route,
            levels,
            room: room.unwrap_or(i64::MAX / 2),
            weights: Vec::new(),
            content: LadderHeights::default(),
            work: LadderHeights::default(),
            servers: vec![
                LadderHeights::default();
                if has_servers { buffer.servers as usize } else { 0 }
            ],
            open_servers: 0,
            arrivals: 0,
            new_work: 0,
            packets: Vec::new(),
            terms: Vec::new(),
        }
    }

    /// Begins the walk, once the observed slot is filled in and has this weight.
    pub fn begin(&mut self, weight: f64) {
        self.weights.clear();
        self.weights.push(weight);
        self.content.reset(&self.levels.content, self.arrivals);
        self.work.reset(&self.levels.work, self.new_work);
        let slack = self.route.service().unwrap_or(0) as i64
            * ((self.arrivals - 1).max(0) / self.model.buffer().servers as i64);
        self.servers.iter_mut().for_each(|own| own.reset(&self.levels.server, slack));
        self.open_servers = if self.levels.server.is_empty() { 0 } else { self.servers.len() };
    }

    /// `None` if no earlier slot can change a tally.
    pub fn corridor(&self, low: i64) -> Option<Corridor> {
        let content = self.content.next_record();
        let top = match self.route {
            Route::OneSlot | Route::Renewal => content,
            Route::Work => self.work.next_record(),
            // With s slots a packet, the content is below (height + c s) / s, a server's work is below
            // (height + c s) / c, and the servers' maxima are within s of each other.
            Route::Constant(s) => {
                let (s, c) = (s as i64, self.model.buffer().servers as i64);
                let server = match self.servers.len() {
                    _ if self.open_servers == 0 => None,
                    ..=FEW_SERVERS => {
                        self.servers.iter().filter_map(LadderHeights::next_record).min()
                    }
                    _ => Some(0),
                };
                let tops = [
                    content.map(|level| s * level - c * (s - 1)),
                    server.map(|level| c * level - s * (c - 1)),
                    self.work.next_level().map(|level| level - 2 * s * (c - 1)),
                ];
                tops.into_iter().flatten().min()
            }
        }?;
        Some(Corridor { bottom: top - self.room, top }).filter(|own| low >= own.bottom)
    }

    /// Notes a slot with so many `packets` that ended above the corridor, and tells whether a weight
    /// must be taken.
    pub fn record(&mut self, Walk { slots, height, low, .. }: Walk, packets: i64) -> bool {
        let weight = self.weights.len();
        let Route::Constant(s) = self.route else {
            let own = if self.route == Route::Work { &mut self.work } else { &mut self.content };
            return own.raise(height.min(low + self.room), weight);
        };
        let (s, c) = (s as i64, self.model.buffer().servers as i64);
        let total = (height + c * slots) / s;
        let mut is_recorded = self.content.raise(total - c * (slots / s), weight);
        if !self.servers.is_empty() {
            let mut work = self.work.height;
            // Of the packets that go to one server, the earliest tells most.
            for packet in total - packets.min(c)..total {
                let server = &mut self.servers[(packet % c) as usize];
                let before = server.height;
                if server.raise(s * (packet / c + 1) - slots, weight) {
                    is_recorded = true;
                    self.open_servers -= usize::from(server.next_level().is_none());
                }
                work += server.height - before;
            }
            is_recorded |= self.work.raise(work, weight);
        }
        is_recorded
    }

    /// Adds the path's terms, each times `factor`, and returns how many steps that took.
    pub fn tally(&mut self, plan: &BandPlan, factor: f64, tally: &mut Tally) -> usize {
        let (mut terms, mut steps) = (std::mem::take(&mut self.terms), self.servers.len());
        let mut widths = plan.widths.iter();
        for (series, cells) in plan.band.layout.iter() {
            if series.role == Role::TailSum {
                // The terms are still those of the curve that it sums.
                let products = terms.iter().zip(widths.next().into_iter().flatten());
                let sum: f64 = products.map(|(term, width)| term * width).sum();
                tally.cells[cells.start].add(factor * sum);
                continue;
            }
            terms.clear();
            steps += 4 + self.terms_of(series, &mut terms) + terms.len();
            tally.cells[cells]
                .iter_mut()
                .zip(&terms)
                .for_each(|(cell, term)| cell.add(factor * term));
        }
        self.terms = terms;
        steps
    }

    /// Appends the terms of the thresholds until they become 0, and returns how many steps that took.
    fn terms_of(&self, series: &CellSeries, terms: &mut Vec<f64>) -> usize {
        let servers = self.model.buffer().servers as i64;
        let least = series.thresholds.iter().map(|x| *x as i64 + 1);
        let of_slot = match (series.metric, self.route) {
            (Metric::SystemContent, _) | (Metric::UnfinishedWork, Route::OneSlot) => {
                Some((&self.content, self.arrivals))
            }
            (Metric::QueueContent, _) => Some((&self.content, self.arrivals - servers)),
            (Metric::UnfinishedWork, _) => Some((&self.work, self.new_work)),
            _ => None,
        };
        if let Some((heights, offset)) = of_slot {
            terms.extend(heights.tail(&self.weights, least.map(|least| least - offset)));
            return terms.len();
        }
        let is_counted =
            |own: &&ObservedPacket| series.class.is_none_or(|class| class == own.class);
        let of_packet = |packet: &ObservedPacket| {
            let room = self.model.buffer().capacity.map(|places| places as i64 - packet.place);
            let lost = self.content.tail(&self.weights, room.into_iter()).next().unwrap_or(0.0);
            if series.metric == Metric::LossRatio {
                return accumulate(terms, std::iter::once(packet.share * lost));
            }
            let own = if series.metric == Metric::Delay { packet.service } else { 0 };
            let (heights, scale, offset) = match self.route {
                Route::OneSlot => (&self.content, servers, packet.place),
                Route::Constant(_) => {
                    let server = (servers - 1 - packet.place % servers) as usize;
                    // Without servers' levels, only the observed slot decides.
                    (self.servers.get(server).unwrap_or(&self.content), 1, packet.ahead)
                }
                Route::Work | Route::Renewal => (&self.work, 1, packet.ahead),
            };
            let levels = least.clone().map(|least| scale * (least - own) - offset);
            let levels = levels.take_while(|level| room.is_none_or(|room| *level < room));
            let tail = heights.tail(&self.weights, levels);
            accumulate(terms, tail.map(|weight| packet.share * (weight - lost)))
        };
        self.packets.iter().filter(is_counted).map(of_packet).map(|steps| 4 + steps).sum()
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
