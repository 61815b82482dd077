//! The service times of a window's packets, drawn before they are scheduled.

use super::listing::class_of;
use crate::model::{Distribution, Model};
use crate::simulate::arrivals::BLOCK;
use crate::simulate::engines::rules::Rules;
use crate::simulate::sampling::{Draws, NEGLIGIBLE, Sums};

/// Up to so many different laws, each is drawn in vectors for every packet.
const MOST_LAWS: usize = 4;
const LONGEST: usize = 1 << 16;

/// The classes' different laws, each with its classes as a set of bits; empty where packets are drawn one by one.
pub struct Services(Vec<(Sums, u32)>);

impl Services {
    pub fn new(model: &Model) -> Self {
        let mut laws: Vec<(&Distribution, u32)> = Vec::new();
        for (index, class) in model.classes().iter().enumerate() {
            let bit = 1 << (index % 32);
            match laws.iter_mut().find(|(law, _)| **law == class.service) {
                Some((_, classes)) => *classes |= bit,
                None => laws.push((&class.service, bit)),
            }
        }
        let is_short = |law: &Distribution| {
            law.table(NEGLIGIBLE, LONGEST).is_some_and(|own| own.end() < 1 << 20)
        };
        let fits = (laws.len() == 1 || (laws.len() <= MOST_LAWS && model.classes().len() <= 32))
            && laws.iter().all(|(law, _)| is_short(law));
        let sums = |(law, classes)| (Sums::new(law, 1, 1), classes);
        Self(laws.into_iter().filter(|_| fits).map(sums).collect())
    }

    /// Makes `times` the service times of the packets with these keys. `drawn` is working memory.
    #[inline(never)]
    pub fn draw(
        &self,
        rules: &Rules,
        keys: &[u32],
        draws: &mut Draws,
        drawn: &mut [u32; BLOCK],
        times: &mut Vec<u64>,
    ) {
        times.resize(keys.len(), 0);
        if self.0.is_empty() {
            // A local generator stays in registers.
            let mut random = draws.single().clone();
            for (time, &key) in times.iter_mut().zip(keys) {
                *time = rules.classes[class_of(key)].service.draw(&mut random);
            }
            *draws.single() = random;
        }
        for (sums, classes) in &self.0 {
            for (times, keys) in times.chunks_mut(BLOCK).zip(keys.chunks(BLOCK)) {
                // Whole vectors are drawn, which spares the kernel its scalar end.
                let drawn = &mut drawn[..keys.len().next_multiple_of(16)];
                drawn.fill(0);
                sums.add_to(1, draws, drawn);
                draws.set.vectorised(
                    #[inline(always)]
                    || {
                        for ((time, &key), &drawn) in times.iter_mut().zip(keys).zip(&*drawn) {
                            let is_own = classes >> (key % 32) & 1 == 1;
                            *time = std::hint::select_unpredictable(is_own, drawn.into(), *time);
                        }
                    },
                );
            }
        }
    }
}
