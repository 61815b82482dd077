//! Sources, servers and buffer together: one slot, under any tilt.

use serde::{Deserialize, Serialize};

use super::buffer::{Contents, Rules};
use super::services::{ServicePhases, ServiceTilt};
use super::traffic::{Feed, FeedState, FeedTilt};
use crate::model::{Distribution, Emission, Model, Order};
use crate::simulate::rare::Refusal;
use crate::simulate::rare::chain::Cohort;
use crate::simulate::rare::draw::Rng;
use crate::simulate::rare::kernel::shuffle;

/// At the end of a slot.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct State {
    /// For each feed, and last for the process of the working servers.
    sources: Vec<FeedState>,
    pub contents: Contents,
}

impl Clone for State {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        copy.clone_from(self);
        copy
    }

    fn clone_from(&mut self, other: &Self) {
        self.sources.clone_from(&other.sources);
        self.contents.copy_from(&other.contents);
    }
}

/// An exponential change of measure: more arrivals, longer services, and fewer working servers.
pub(super) struct SystemTilt {
    pub services: ServiceTilt,
    /// `None` for a feed that is not tilted.
    feeds: Vec<Option<FeedTilt>>,
    available: Option<FeedTilt>,
}

impl SystemTilt {
    #[inline]
    pub fn arrivals_score(&self, state: &State) -> f64 {
        let feeds = self.feeds.iter().zip(&state.sources);
        feeds.filter_map(|(tilt, own)| Some(tilt.as_ref()?.score(own))).sum()
    }

    #[inline]
    pub fn servers_score(&self, state: &State) -> f64 {
        self.available.as_ref().map_or(0.0, |tilt| tilt.score(&state.sources[self.feeds.len()]))
    }

    pub fn spread(&self) -> f64 {
        self.feeds.iter().chain([&self.available]).flatten().map(|tilt| tilt.spread).sum()
    }
}

/// What happened in a slot, by the packets' classes.
#[derive(Debug, Default)]
pub(super) struct Events {
    /// In the order of joining.
    pub accepted: Vec<usize>,
    pub lost: Vec<usize>,
    pub abandoned: Vec<usize>,
    working: usize,
    movers: Vec<(u32, u32)>,
}

/// How a slot is drawn.
#[derive(Clone, Copy)]
pub(super) struct Draw<'a> {
    /// The likelihood ratio is that of this tilt over none, whether or not the slot `is_tilted`.
    pub tilt: &'a SystemTilt,
    pub is_tilted: bool,
    pub view: &'a View,
}

/// The part of the system that is run.
#[derive(Clone)]
pub(super) struct View {
    /// The feeds that are run.
    pub feeds: Vec<usize>,
    /// For each class, whether its arrivals are [counted](Contents::counted).
    pub counted: Vec<bool>,
    /// Whether the packets are [lined up](Contents::line_up) before one server that always works.
    pub is_lined_up: bool,
}

pub(super) struct System {
    pub rules: Rules,
    pub phases: ServicePhases,
    pub feeds: Vec<Feed>,
    /// For each feed, the length of the queue from which all its packets are lost.
    places: Vec<usize>,
    available: Option<Feed>,
    is_shuffled: bool,
    plain: SystemTilt,
    pub whole: View,
}

static SINGLE_SERVER: Rules = Rules::SINGLE_SERVER;

impl System {
    pub fn new(model: &Model, cohorts: &[Cohort]) -> Result<Self, Refusal> {
        let (rules, phases) = (Rules::new(model)?, ServicePhases::new(model)?);
        let places = |cohort: &Cohort| {
            rules.classes[cohort.classes.clone()]
                .iter()
                .map(|class| class.places)
                .max()
                .unwrap_or(0)
        };
        let available = model.buffer().available.as_ref().map(|source| {
            let mut cohort = Cohort::of(source, 0..1)?;
            for emission in &mut cohort.chain.emissions {
                *emission = capped(emission, model.buffer().servers)?;
            }
            Feed::new(cohort)
        });
        let feeds = cohorts.iter().map(|_| None).collect();
        let (classes, every_feed) = (model.classes().len(), (0..cohorts.len()).collect());
        Ok(Self {
            feeds: cohorts.iter().cloned().map(Feed::new).collect::<Result<_, _>>()?,
            places: cohorts.iter().map(places).collect(),
            available: available.transpose()?,
            is_shuffled: model.buffer().order == Order::Ao && classes > 1,
            plain: SystemTilt { services: phases.tilted(|_| 0.0), feeds, available: None },
            whole: View { feeds: every_feed, counted: vec![true; classes], is_lined_up: false },
            rules,
            phases,
        })
    }

    /// The probability of the longest durations, which the chains leave out.
    pub fn cut(&self) -> f64 {
        self.feeds
            .iter()
            .chain(&self.available)
            .map(|feed| feed.cut)
            .fold(self.phases.cut(), f64::max)
    }

    /// Per slot, -ln E[exp(-`eta` times the work that the servers can do in a long time)].
    pub fn drain(&self, eta: f64) -> f64 {
        match &self.available {
            Some(Feed { cohort, .. }) => {
                -f64::from(cohort.copies) * cohort.chain.ln_growth(&[-eta])
            }
            None => self.rules.servers as f64 * eta,
        }
    }

    /// Tilts the service of the `served` classes by `eta` for each slot, the working servers by -`eta`
    /// unless they are `lined_up`, and each class's arrivals by its `theta`.
    pub fn tilt(
        &self,
        (eta, served): (f64, &[bool]),
        theta: &[f64],
        is_lined_up: bool,
    ) -> Result<SystemTilt, Refusal> {
        let feed = |feed: &Feed| {
            let theta = &theta[feed.cohort.classes.clone()];
            theta.iter().any(|theta| *theta != 0.0).then(|| feed.tilted(theta)).transpose()
        };
        let available = self.available.as_ref().filter(|_| eta > 0.0 && !is_lined_up);
        Ok(SystemTilt {
            services: self.phases.tilted(|class| if served[class] { eta } else { 0.0 }),
            feeds: self.feeds.iter().map(feed).collect::<Result<_, _>>()?,
            available: available.map(|feed| feed.tilted(&[-eta])).transpose()?,
        })
    }

    /// The whole system as it is.
    pub fn plain(&self) -> Draw<'_> {
        Draw { tilt: &self.plain, is_tilted: false, view: &self.whole }
    }

    pub fn empty(&self, rng: &mut Rng) -> State {
        let ranks = self.rules.classes.iter().map(|class| class.rank + 1).max().unwrap_or(1);
        let sources = self.feeds.iter().chain(&self.available).map(|feed| feed.start(rng));
        State { sources: sources.collect(), contents: Contents::empty(ranks) }
    }

    fn rules_of(&self, view: &View) -> &Rules {
        if view.is_lined_up { &SINGLE_SERVER } else { &self.rules }
    }

    /// Runs a slot up to where the contents are observed, and returns ln of its likelihood ratio.
    #[inline]
    pub fn begin_slot(
        &self,
        state: &mut State,
        draw: Draw,
        events: &mut Events,
        rng: &mut Rng,
    ) -> f64 {
        let (rules, mut ln_ratio) = (self.rules_of(draw.view), 0.0);
        events.working = rules.servers;
        if let Some(feed) = self.available.as_ref().filter(|_| !draw.view.is_lined_up) {
            let (tilt, own) = (draw.tilt.available.as_ref(), &mut state.sources[self.feeds.len()]);
            let mut working = 0;
            let add = |_, count| working += count as usize;
            ln_ratio = feed.step((tilt, draw.is_tilted), (own, &mut events.movers), rng, add);
            events.working = working.min(rules.servers);
        }
        events.abandoned.clear();
        state.contents.assign(rules, events.working, &mut events.abandoned);
        ln_ratio
    }

    /// Runs the rest of the slot, and returns ln of its likelihood ratio.
    #[inline]
    pub fn end_slot(
        &self,
        state: &mut State,
        draw: Draw,
        events: &mut Events,
        rng: &mut Rng,
    ) -> f64 {
        let (Draw { tilt, is_tilted, view }, State { sources, contents }) = (draw, state);
        let Events { accepted, lost, working, movers, .. } = events;
        let (rules, queued, mut ln_ratio) = (self.rules_of(view), contents.queued, 0.0);
        let law = if is_tilted { &tilt.services } else { &self.plain.services };
        let returned = contents.serve(rules, *working, |phase| {
            let (link, next) = self.phases.step(phase, law, rng);
            ln_ratio += tilt.services.ln_ratio[link];
            next
        });
        accepted.clear();
        lost.clear();
        for &feed in &view.feeds {
            // Packets that are sure to be lost are not worth a tilt.
            let tilt = tilt.feeds[feed].as_ref().filter(|_| queued < self.places[feed]);
            let emit = |class, count| accepted.extend(std::iter::repeat_n(class, count as usize));
            ln_ratio +=
                self.feeds[feed].step((tilt, is_tilted), (&mut sources[feed], movers), rng, emit);
        }
        if accepted.is_empty() {
            return ln_ratio;
        } else if self.is_shuffled && accepted.len() > 1 {
            shuffle(accepted, rng);
        }
        accepted.retain(|&class| {
            let fits =
                contents.admit((rules, &self.phases), (class, view.counted[class]), returned, rng);
            lost.extend((!fits).then_some(class));
            fits
        });
        ln_ratio
    }

    pub fn plain_slot(&self, state: &mut State, events: &mut Events, rng: &mut Rng) {
        self.begin_slot(state, self.plain(), events, rng);
        self.end_slot(state, self.plain(), events, rng);
    }
}

/// The lesser of a batch and `most`, so that a tilt is not spent on servers that do not exist.
fn capped(emission: &Emission, most: u64) -> Result<Emission, Refusal> {
    let Emission::Batch(batch) = emission else { return Ok(emission.clone()) };
    if batch.max().is_some_and(|largest| largest <= most) {
        return Ok(emission.clone());
    }
    let too_wide = || Refusal::from("the law of the working servers is too wide to tabulate");
    let mut p = vec![0.0; most as usize + 1];
    for (size, mass) in batch.table(1e-300, 1 << 20).ok_or_else(too_wide)?.iter() {
        p[size.min(most) as usize] += mass;
    }
    let sizes: Vec<u64> = (0..=most).collect();
    Distribution::pmf(&sizes, &p).map(Emission::Batch).map_err(|_| too_wide())
}
