//! Which packets a queue with limits accepts. With one-slot service its total content does not depend on the order
//! of service, so this is settled first.

use super::flow::find_waiting;
use crate::simulate::engines::engine::Input;
use crate::simulate::engines::parts::listing::{Listing, class_of, slot_of};
use crate::simulate::engines::parts::losses;
use crate::simulate::engines::rules::Rules;
use crate::simulate::tally::Tally;

#[derive(Default)]
pub struct Admission {
    /// For each class and slot, after a window with loss.
    accepted: Vec<Vec<u32>>,
    lost: Vec<u32>,
    is_lost: Vec<bool>,
    /// The queue in each slot if nothing were lost.
    unlimited: Vec<u32>,
}

impl Admission {
    #[inline(always)]
    pub fn accepted(&self, class: usize) -> &[u32] {
        &self.accepted[class]
    }

    /// Tallies the loss of a window that begins with `backlog` packets, and takes the lost packets out of `listing`.
    /// Returns whether there were any.
    #[inline(always)]
    pub fn admit(
        &mut self,
        rules: &Rules,
        input: Input,
        backlog: usize,
        working: &[u32],
        listing: &mut Listing,
        tally: &mut Tally,
    ) -> bool {
        // Most windows stay below every limit, which the recursion without limits shows.
        self.unlimited.resize(working.len(), 0);
        find_waiting(input.set, backlog as u32, &listing.totals, working, &mut self.unlimited);
        let joined =
            self.unlimited.iter().zip(&listing.totals).map(|(queue, new)| queue.wrapping_add(*new));
        if u64::from(joined.fold(0, u32::max)) > rules.least_places {
            self.find_lost(rules, backlog as u64, working, listing);
        }
        let has_loss = !self.lost.is_empty();
        if has_loss {
            self.accepted.resize(rules.classes.len(), Vec::new());
            for (class, accepted) in self.accepted.iter_mut().enumerate() {
                input.block.counts[class][listing.slots.clone()].clone_into(accepted);
            }
            for &key in &self.lost {
                self.accepted[class_of(key)][slot_of(key) as usize] -= 1;
                listing.totals[slot_of(key) as usize] -= 1;
            }
            let mut is_lost = self.is_lost.iter();
            listing.retain(|_| is_lost.next() == Some(&false));
        }
        losses::record(
            &mut self.lost,
            input.now + listing.slots.start as u64,
            working.len(),
            tally,
        );
        has_loss
    }

    #[inline(never)]
    fn find_lost(&mut self, rules: &Rules, mut queue: u64, working: &[u32], listing: &Listing) {
        let (keys, mut at) = (listing.keys(), 0);
        self.is_lost.clear();
        self.is_lost.resize(keys.len(), false);
        for (&servers, &offered) in working.iter().zip(&listing.totals) {
            queue = queue.saturating_sub(servers.into());
            // So many find a place whatever their class.
            let sure = rules.least_places.saturating_sub(queue).min(offered.into());
            queue += sure;
            for (place, &key) in
                keys.iter().enumerate().take(at + offered as usize).skip(at + sure as usize)
            {
                if queue < rules.classes[class_of(key)].capacity {
                    queue += 1;
                } else {
                    self.is_lost[place] = true;
                    self.lost.push(key);
                }
            }
            at += offered as usize;
        }
    }
}
