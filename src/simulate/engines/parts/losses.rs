//! From the packets that a window lost to the tallies of loss.

use super::listing::{class_of, slot_of};
use crate::simulate::tally::Tally;

/// Tallies a window of `slots` slots from slot `origin` on. `lost` holds the keys in the order of their slots, and
/// is left empty.
pub fn record(lost: &mut Vec<u32>, origin: u64, slots: usize, tally: &mut Tally) {
    // For each class, the slots in which it lost nothing.
    let mut lossless = [slots as u16; 256];
    let mut all_lossless = slots as u64;
    for in_slot in lost.chunk_by_mut(|a, b| slot_of(*a) == slot_of(*b)) {
        tally.loss_runs.lose(origin + slot_of(in_slot[0]) as u64);
        tally.all.loss.record(in_slot.len() as u64);
        all_lossless -= 1;
        in_slot.sort_unstable();
        for of_class in in_slot.chunk_by(|a, b| a == b) {
            tally.classes[class_of(of_class[0])].loss.record(of_class.len() as u64);
            lossless[class_of(of_class[0])] -= 1;
        }
    }
    tally.classes.iter_mut().zip(lossless).for_each(|(own, slots)| own.loss.add(0, slots.into()));
    tally.all.loss.add(0, all_lossless);
    lost.clear();
}
