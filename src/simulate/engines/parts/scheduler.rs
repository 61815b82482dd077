//! Makes an engine of a rule that says when packets start and leave.
//!
//! A window is served in three passes: list its packets, schedule them, and tally the events in a ledger. Only the
//! second differs between the engines, and it does nothing in a slot without an event.

use rand_pcg::Pcg64Dxsm;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::ledger::{Balance, Entries, Ledger, Wants};
use super::listing::Listing;
use super::orders::Orders;
use super::services::Services;
use crate::Error;
use crate::model::{Features, Measure, Model};
use crate::simulate::arrivals::BLOCK;
use crate::simulate::engines::engine::{Engine, Input};
use crate::simulate::engines::rules::Rules;
use crate::simulate::kernels::xoshiro::Xoshiro;
use crate::simulate::sampling::{Draws, Pool, Random};
use crate::simulate::tally::{Histograms, Tally};

/// The packets inside a system, and the rule by which they are served.
pub trait Scheduler: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {
    const NAME: &'static str;
    const SUPPORTS: Features;
    /// Rough nanoseconds a packet.
    const COST: f64;

    /// Whether it covers this combination of the features that it supports.
    fn applies(_: &Rules) -> bool {
        true
    }

    fn empty(rules: &Rules) -> Self;

    /// The packets that it holds in memory.
    fn stored(&self) -> usize;

    /// Enters the window's events in the ledger, and tallies waits, delays and abandonments.
    fn schedule(&mut self, window: Window);

    /// See [`Engine::untallied`].
    fn untallied(&self, _now: u64, _visit: &mut dyn FnMut(usize, u64)) {}
}

pub struct Window<'a> {
    pub rules: &'a Rules,
    /// The keys of the offered packets, and their service times.
    pub offered: &'a [u32],
    pub services: &'a [u64],
    /// The servers that work in each slot, where that varies.
    pub working: Option<&'a [u32]>,
    pub ledger: Entries<'a>,
    pub classes: &'a mut [Histograms],
    pub random: &'a mut Xoshiro,
}

pub struct Scheduled<S> {
    rules: Rules,
    orders: Orders,
    services: Services,
    wants: Wants,
    scheduler: std::marker::PhantomData<S>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct State<S> {
    scheduler: S,
    balance: Balance,
    random: Random,
}

pub struct Scratch {
    listing: Listing,
    ledger: Ledger,
    pool: Pool,
    drawn: [u32; BLOCK],
    services: Vec<u64>,
    /// Slots since the last flush.
    counted: usize,
}

impl<S: Scheduler> Engine for Scheduled<S> {
    const NAME: &'static str = S::NAME;
    const SUPPORTS: Features = S::SUPPORTS;
    type State = State<S>;
    type Scratch = Scratch;

    fn new(model: &Model, measure: &Measure) -> Option<Self> {
        let rules = Some(Rules::new(model)).filter(S::applies)?;
        let (orders, wants) = (Orders::new(&rules), Wants::new(model, measure));
        Some(Self {
            rules,
            orders,
            services: Services::new(model),
            wants,
            scheduler: std::marker::PhantomData,
        })
    }

    fn cost(&self, model: &Model) -> f64 {
        let (classes, rate) = (model.classes().len() as f64, model.arrival_rate());
        0.5 + classes * (0.2 + rate.min(1.0)) + rate * S::COST
    }

    fn start(&self, mut seeds: Pcg64Dxsm) -> State<S> {
        State {
            scheduler: S::empty(&self.rules),
            balance: Balance::new(self.wants, self.rules.classes.len()),
            random: Random::new(&mut seeds),
        }
    }

    fn scratch(&self) -> Self::Scratch {
        Scratch {
            listing: Listing::new(&self.rules, &self.orders),
            ledger: Ledger::new(self.wants, self.rules.servers),
            pool: Pool::default(),
            drawn: [0; BLOCK],
            services: Vec::new(),
            counted: 0,
        }
    }

    fn serve(
        &self,
        State { scheduler, balance, random }: &mut State<S>,
        Scratch { listing, ledger, pool, drawn, services, counted }: &mut Scratch,
        tally: &mut Tally,
        input: Input,
    ) -> Result<(), Error> {
        let (mut draws, mut first) = (Draws::new(input.set, random, pool), 0);
        while first < input.slots {
            let tables = (&self.rules, &self.orders);
            let slots =
                listing.list(tables, input, first, scheduler.stored(), &mut draws, tally)?;
            let origin = input.now + first as u64;
            self.services.draw(&self.rules, listing.keys(), &mut draws, drawn, services);
            scheduler.schedule(Window {
                rules: &self.rules,
                offered: listing.keys(),
                services,
                working: input.block.working.as_ref().map(|working| &working[slots.clone()]),
                ledger: ledger.open(balance, origin, slots.len()),
                classes: &mut tally.classes,
                random: draws.single(),
            });
            ledger.close(balance, input, listing, tally);
            first = slots.end;
        }
        *counted += input.slots;
        if *counted > 1 << 31 {
            ledger.flush(tally);
            *counted = 0;
        }
        Ok(())
    }

    fn flush(&self, Scratch { listing, ledger, .. }: &mut Scratch, tally: &mut Tally) {
        listing.flush(&self.orders, tally);
        ledger.flush(tally);
    }

    fn untallied(&self, state: &State<S>, now: u64, visit: &mut dyn FnMut(usize, u64)) {
        state.scheduler.untallied(now, visit);
    }
}
