//! The input of the engines: what the sources do in a fixed number of slots.

use crate::model::Model;
use crate::simulate::sampling::Pool;

/// Slots that are generated at once. Replications are saved and resumed only between blocks.
pub(crate) const BLOCK: usize = 2048;

/// The packets of one class in each slot of a block.
pub(crate) type Counts = [u32; BLOCK];

/// The arrivals of a block of slots.
pub(crate) struct Block {
    /// For each class.
    pub counts: Vec<Counts>,
    /// For each source of several classes, the class of each of its packets in order, counted from its first.
    pub marks: Vec<Vec<u8>>,
    /// For each class that is a trace with sizes, the service time of each of its packets in order.
    pub services: Vec<Vec<u64>>,
    /// The number of servers that work in each slot, where that varies.
    pub working: Option<Box<Counts>>,
    pub(super) pool: Box<Pool>,
}

impl Block {
    pub fn new(model: &Model) -> Self {
        Self {
            counts: vec![[0; BLOCK]; model.classes().len()],
            marks: vec![Vec::new(); model.sources().count()],
            services: vec![Vec::new(); model.classes().len()],
            working: model.buffer().available.as_ref().map(|_| Box::new([0; BLOCK])),
            pool: Box::default(),
        }
    }
}
