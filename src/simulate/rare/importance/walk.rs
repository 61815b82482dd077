//! The walk over the slots before the observed one: the innermost loop.

use rand::Rng as _;

use crate::simulate::rare::draw::{Atoms, Rng};
use crate::simulate::rare::joint::{JointChain, PHASE_BITS};
use crate::simulate::rare::kernel::Occupancy;
use crate::simulate::rare::lookup::LookupTable;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Walk {
    pub slots: i64,
    /// The work less what the servers can do; on [`Route::Renewal`](super::Route::Renewal), the
    /// packets less the services.
    pub height: i64,
    /// The least height so far.
    pub low: i64,
    /// Service times that were drawn.
    pub services: i64,
    /// For renewals their sum, which is when a busy server completes the last of them.
    pub next_completion: i64,
}

/// The heights between which the walk can change no tally.
#[derive(Debug, Clone, Copy)]
pub(super) struct Corridor {
    pub bottom: i64,
    /// The first height above it.
    pub top: i64,
}

/// How a slot's packets change the height.
pub(super) trait Increment: Copy {
    fn add(self, walk: &mut Walk, packets: i64, rng: &mut Rng);
}

#[derive(Clone, Copy)]
pub(super) struct FixedWork {
    pub service: i64,
    pub servers: i64,
}

impl Increment for FixedWork {
    #[inline(always)]
    fn add(self, walk: &mut Walk, packets: i64, _: &mut Rng) {
        walk.height += self.service * packets - self.servers;
    }
}

/// With this law of service, on one server.
#[derive(Clone, Copy)]
pub(super) struct RandomWork<'a>(pub &'a Atoms);

impl Increment for RandomWork<'_> {
    #[inline(always)]
    fn add(self, walk: &mut Walk, packets: i64, rng: &mut Rng) {
        for _ in 0..packets {
            walk.height += self.0.draw(rng) as i64;
        }
        walk.height -= 1;
        walk.services += packets;
    }
}

/// With this law of service, on one server.
#[derive(Clone, Copy)]
pub(super) struct Renewals<'a>(pub &'a Atoms);

impl Increment for Renewals<'_> {
    #[inline(always)]
    fn add(self, walk: &mut Walk, packets: i64, rng: &mut Rng) {
        walk.height += packets;
        while walk.next_completion <= walk.slots {
            walk.height -= i64::from(walk.services > 0);
            walk.next_completion += self.0.draw(rng) as i64;
            walk.services += 1;
        }
    }
}

/// A walk on its way to the edge of a corridor, or to the slot `end`. The loops work on a copy of it and
/// of the generator, which can stay in registers.
#[derive(Clone, Copy)]
pub(super) struct Leg<I> {
    pub walk: Walk,
    pub increment: I,
    pub corridor: Corridor,
    pub end: i64,
    /// Those of the last slot, if they took the walk above the corridor; otherwise 0.
    pub packets: i64,
}

impl<I: Increment> Leg<I> {
    /// Adds a slot, and tells whether the leg goes on.
    #[inline(always)]
    pub fn add_slot(&mut self, packets: u64, rng: &mut Rng) -> bool {
        let walk = &mut self.walk;
        walk.slots += 1;
        self.increment.add(walk, packets as i64, rng);
        walk.low = walk.low.min(walk.height);
        if walk.height >= self.corridor.top && packets > 0 {
            self.packets = packets as i64;
            return false;
        }
        walk.height >= self.corridor.bottom && walk.slots < self.end
    }

    /// Runs on with packets that are draws from `table`, without their lowest `SHIFT` bits.
    #[inline(never)]
    pub fn run_table<const SHIFT: u32>(&mut self, table: &LookupTable, rng: &mut Rng) {
        let (mut leg, mut own_rng) = (*self, rng.clone());
        'leg: loop {
            let cells = own_rng.next_u64();
            for byte in 0..8 {
                let packets = table.value((cells >> (8 * byte)) as u8, &mut own_rng) >> SHIFT;
                if !leg.add_slot(packets.into(), &mut own_rng) {
                    break 'leg;
                }
            }
        }
        (*self, *rng) = (leg, own_rng);
    }

    /// Runs on with the packets of `chain`, and returns the sum of its `ln_growth` over the slots.
    #[inline(never)]
    pub fn run_joint(
        &mut self,
        chain: &JointChain,
        occupancy: &mut Occupancy,
        rng: &mut Rng,
    ) -> f64 {
        if let [row] = &chain.rows[..] {
            // Without a phase, no draw waits for the one before.
            let first = self.walk.slots;
            self.run_table::<PHASE_BITS>(&row.table, rng);
            return (self.walk.slots - first) as f64 * row.ln_growth;
        }
        let (mut leg, mut own_rng, mut phase, mut ln_growth) =
            (*self, rng.clone(), chain.phase(occupancy), 0.0);
        loop {
            ln_growth += chain.rows[phase].ln_growth;
            let packets;
            (phase, packets) = chain.step(phase, &mut own_rng);
            if !leg.add_slot(packets, &mut own_rng) {
                break;
            }
        }
        (*self, *rng) = (leg, own_rng);
        occupancy.clone_from(&chain.phases[phase]);
        ln_growth
    }

    /// What the last [`add_slot`](Self::add_slot) would have told with the present `end`.
    #[inline(always)]
    pub fn goes_on(&self) -> bool {
        self.packets == 0 && self.walk.height >= self.corridor.bottom && self.walk.slots < self.end
    }
}
