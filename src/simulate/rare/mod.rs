//! Rare events: tails and ratios that plain simulation never sees.
//!
//! Where the queue is the maximum of a walk back in time, [`importance`] samples that walk under a
//! mixture of tilts. Elsewhere [`splitting`] runs the buffer forwards and multiplies the paths that
//! come near the event. Both take their tuning from the model alone, and neither's mean depends on it.
//!
//! Each cuts its thresholds into [bands](Band), which share the effort.

mod chain;
mod curves;
mod draw;
mod estimate;
mod format_1;
mod importance;
mod joint;
mod kernel;
mod layout;
mod lookup;
mod phases;
mod rows;
mod splitting;
mod tally;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::draw::{Rng, uniform};
use self::estimate::Evidence;
use self::importance::{ImportanceSampling, Route};
use self::layout::{Band, Claim};
pub(crate) use self::layout::{CellLayout, CellSeries, Estimator, Role};
use self::rows::Tails;
use self::splitting::{PlainRun, Splitting};
use self::tally::PooledTally;
pub(crate) use self::tally::{Label, RareTallies, Sums, Tally};
use super::experiment::{Experiment, stream};
use crate::Error;
use crate::model::{Feature, Features, Measure, Metric, Model};
use crate::results::{Findings, Kind, Omission, Warning};

/// Why a method does not apply, in words for the user.
type Refusal = String;

const STREAM: u64 = 1_000_000;
/// Work is charged in slots of so many nanoseconds, by the methods' own rough count.
const SLOT_COST: f64 = 100.0;
/// Packets a slot, which are handled one by one.
const GREATEST_RATE: f64 = 1e5;
/// The effort that goes to curves, where named thresholds get 1. It is higher at first, so that a short
/// run has whole curves.
const CURVE_SHARE: f64 = 0.1;
const EARLY_CURVE_SHARE: f64 = 0.6;
const METRICS: [Metric; 7] = [
    Metric::SystemContent,
    Metric::QueueContent,
    Metric::UnfinishedWork,
    Metric::WaitingTime,
    Metric::Delay,
    Metric::LossRatio,
    Metric::AbandonmentRatio,
];

/// The rare-event experiment for one model.
pub(crate) struct Rare {
    model: Model,
    measure: Measure,
    importance: Vec<ImportanceSampling>,
    splitting: Option<Splitting>,
    omissions: Vec<Omission>,
}

/// Where a band's work is done.
#[derive(Clone, Copy)]
enum Worker<'a> {
    Importance(&'a ImportanceSampling, usize),
    Splitting(&'a Splitting, usize),
}

fn omission(metrics: &[Metric], reason: impl Into<String>) -> Omission {
    let names: Vec<&str> = metrics.iter().map(|metric| metric.name()).collect();
    Omission::new(Kind::Estimate, format!("rare events of {}", names.join(", ")), reason)
}

impl Rare {
    /// The features under which some metric is estimated.
    pub const SUPPORTS: Features = splitting::SUPPORTS;

    pub fn new(model: &Model, measure: &Measure) -> Result<Self, Omission> {
        let refuse = |reason: Refusal| Omission::new(Kind::Estimate, "rare events", reason);
        let cohorts = check_scope(model).and_then(|()| chain::cohorts(model)).map_err(refuse)?;
        let mut left: Vec<Metric> =
            METRICS.into_iter().filter(|metric| measure.wants(*metric, model)).collect();
        if left.is_empty() {
            return Err(refuse(
                "only the tails of contents, work, waiting time and delay and the ratios of loss \
                 and abandonment are estimated, and `metrics` lists none of them"
                    .into(),
            ));
        }
        let (mut importance, mut omissions) = (Vec::new(), Vec::new());
        for route in Route::all(model) {
            let metrics: Vec<Metric> =
                left.iter().copied().filter(|metric| route.covers(model, *metric)).collect();
            if metrics.is_empty() {
                continue;
            }
            // What a route cannot tabulate is left to splitting, which gives its own reason if it fails too.
            if let Ok((method, omitted)) =
                ImportanceSampling::new((model, measure), &metrics, &cohorts, route)
            {
                importance.push(method);
                omissions.extend(omitted);
                left.retain(|metric| !metrics.contains(metric));
            }
        }
        let splitting = Splitting::new((model, measure), &left, &cohorts, &mut omissions)
            .unwrap_or_else(|reason| {
                omissions.insert(0, omission(&left, reason));
                None
            });
        let (model, measure) = (model.clone(), measure.clone());
        let rare = Self { model, measure, importance, splitting, omissions };
        if rare.bands().next().is_none() {
            let reason = rare.omissions.into_iter().next().map(|omission| omission.reason);
            return Err(refuse(reason.unwrap_or("every probability asked for is 0".into())));
        }
        Ok(rare)
    }

    fn bands(&self) -> impl Iterator<Item = (&Band, Worker<'_>)> {
        let importance = self.importance.iter().flat_map(|method| {
            method.bands().enumerate().map(move |(k, band)| (band, Worker::Importance(method, k)))
        });
        let splitting = self.splitting.iter().flat_map(|method| {
            method.bands().enumerate().map(move |(k, band)| (band, Worker::Splitting(method, k)))
        });
        importance.chain(splitting)
    }

    /// Each band's share of the effort, where all curves together have `curves`.
    fn shares(&self, curves: f64) -> Vec<f64> {
        let (mut named_total, mut curve_total) = (0.0, 0.0);
        for (band, _) in self.bands() {
            match band.claim {
                Claim::Named(claim) => named_total += claim,
                Claim::Curve(claim) => curve_total += claim,
            }
        }
        let share = |(band, _): (&Band, _)| match band.claim {
            Claim::Named(claim) => claim / named_total,
            Claim::Curve(claim) => curves * claim / curve_total,
        };
        self.bands().map(share).collect()
    }

    /// Refuses a stored replication whose tallies do not fit our bands.
    fn check(&self, replication: &Replication) -> Result<(), Error> {
        if replication.checksum == self.checksum() {
            return Ok(());
        }
        Err(Error::refused(
            "the saved rare-event tallies are for other thresholds than this run's",
            "finish the run with the version of slotq that began it, or start in a new folder",
        ))
    }

    fn checksum(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        for series in self.bands().flat_map(|(band, _)| &band.layout.series) {
            hasher.update(series.metric.name().as_bytes());
            hasher.update(&series.class.map_or(u64::MAX, |class| class as u64).to_le_bytes());
            let words = series.thresholds.iter().flat_map(|x| x.to_le_bytes());
            hasher.update(&words.collect::<Vec<u8>>());
        }
        hasher.finalize()
    }
}

/// Refuses what no method covers. Splitting covers every feature that importance sampling does.
fn check_scope(model: &Model) -> Result<(), Refusal> {
    Rare::SUPPORTS.check(model).map_err(|unsupported| match unsupported.0 {
        Feature::HeavyTail => "with a heavy-tailed (zeta) batch, on period, train or service \
                               time, overflow comes from one huge draw, which tilting and \
                               splitting would both miss"
            .into(),
        Feature::Trace => "a trace holds nothing rarer than its own length shows; fit a source to \
                           it with `slotq fit`"
            .into(),
        _ => format!("rare-event simulation {unsupported}"),
    })?;
    if model.arrival_rate() > GREATEST_RATE {
        return Err(format!("more than {GREATEST_RATE} packets arrive in a slot"));
    }
    Ok(())
}

/// The state of one replication. It holds no tuning.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Replication {
    /// Of the bands that `tallies` follow.
    checksum: u32,
    /// What an older engine measured.
    kept: RareTallies,
    /// Charged since then.
    slots: u64,
    rng: Rng,
    /// For each band.
    tallies: Vec<Tally>,
    /// For each band, its cost so far over its share. The band with the least is next.
    clocks: Vec<f64>,
    plain: PlainRun,
}

impl Experiment for Rare {
    type Replication = Replication;
    type Tallies = RareTallies;
    type Summary = Summary;

    fn start(&self, seed: u64, index: u64) -> Replication {
        let mut rng = Rng::new(&mut stream(seed, index, STREAM));
        // With random offsets the shares hold even if each replication does only a few units.
        let offset =
            |((band, _), share): ((&Band, _), f64)| uniform(&mut rng) * band.unit_cost / share;
        let clocks: Vec<f64> =
            self.bands().zip(self.shares(EARLY_CURVE_SHARE)).map(offset).collect();
        Replication {
            checksum: self.checksum(),
            kept: RareTallies::default(),
            slots: 0,
            rng,
            tallies: vec![Tally::default(); clocks.len()],
            clocks,
            plain: PlainRun::default(),
        }
    }

    fn resume(&self, kept: RareTallies, seed: u64, index: u64) -> Result<Replication, Error> {
        Ok(Replication { kept, ..self.start(seed, index) })
    }

    fn advance(
        &self,
        replication: &mut Replication,
        slots: u64,
        pause: &(dyn Fn() -> bool + Sync),
    ) -> Result<bool, Error> {
        self.check(replication)?;
        let bands: Vec<_> = self.bands().collect();
        let shares = [EARLY_CURVE_SHARE, CURVE_SHARE].map(|curves| self.shares(curves));
        let Replication { kept, slots: charged, rng, tallies, clocks, plain, .. } = replication;
        while kept.slots + *charged < slots {
            if pause() {
                return Ok(false);
            }
            let next =
                (0..bands.len()).min_by(|a, b| clocks[*a].total_cmp(&clocks[*b])).unwrap_or(0);
            let ((band, worker), tally) = (bands[next], &mut tallies[next]);
            if tally.cells.is_empty() {
                *tally = Tally::new(band.layout.cells());
            }
            let cost = match worker {
                Worker::Importance(method, band) => method.work(band, tally, rng),
                Worker::Splitting(method, band) => method.work(band, plain, tally, rng),
            };
            clocks[next] += cost / shares[usize::from(tally.units >= band.early_units)][next];
            *charged += (cost / SLOT_COST).ceil() as u64;
        }
        Ok(true)
    }

    fn tallies(&self, replication: &Replication, _: u64) -> Result<RareTallies, Error> {
        self.check(replication)?;
        let own = self.bands().zip(&replication.tallies).filter(|(_, tally)| tally.units > 0);
        let own = own.map(|((band, _), tally)| (Label::Layout(band.layout.clone()), tally.clone()));
        let RareTallies { slots, tallies } = &replication.kept;
        let tallies = tallies.iter().cloned().chain(own).collect();
        Ok(RareTallies { slots: slots + replication.slots, tallies })
    }

    fn absorb(&self, summary: &mut Summary, tallies: &RareTallies) -> Result<(), Error> {
        for (label, tally) in tallies.tallies.iter().filter(|(_, tally)| tally.units > 0) {
            let place =
                summary.0.iter().position(|(known, _)| known == label).unwrap_or_else(|| {
                    summary.0.push((label.clone(), PooledTally::default()));
                    summary.0.len() - 1
                });
            summary.0[place].1.absorb(tally);
        }
        Ok(())
    }

    fn conclude(&self, summary: &Summary) -> Findings {
        let Self { model, measure, .. } = self;
        let (mut tails, mut warnings) = (Tails::default(), Vec::new());
        for (label, pool) in &summary.0 {
            let layout = match label {
                Label::Layout(layout) => Some(layout.clone()),
                Label::Checksum(checksum) => {
                    let sums: Vec<f64> = pool.cells.iter().map(|cell| cell.units.sum).collect();
                    format_1::recover((model, measure), *checksum, &sums, || {
                        splitting::spread(model)
                    })
                }
            };
            match layout {
                Some(layout) => tails.add(&Evidence { model, layout: &layout, pool }),
                None => warnings.push(
                    Warning::new(
                        "rare_unreadable",
                        "the thresholds of some stored rare-event tallies could not be worked out, so they are left out",
                    )
                    .remedy("merge the run with the version of slotq that began it"),
                ),
            }
        }
        // A band that a short run did not get to is reported as unresolved.
        let is_current = |(label, _): &(Label, _)| matches!(label, Label::Layout(layout) if self.bands().any(|own| own.0.layout == *layout));
        if summary.0.is_empty() || summary.0.iter().any(is_current) {
            let pool = &PooledTally::default();
            self.bands()
                .for_each(|(band, _)| tails.add(&Evidence { model, layout: &band.layout, pool }));
        }
        let mut findings = tails.findings(model, measure);
        findings.warnings.extend(warnings);
        findings.omissions.extend(self.omissions.iter().cloned());
        findings
    }
}

/// The replications' tallies, pooled by what they stand for.
#[derive(Debug, Default)]
pub(crate) struct Summary(Vec<(Label, PooledTally)>);
