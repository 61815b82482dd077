//! Joint laws of how many copies are in each state and of what they emit.

use super::super::poly;
use crate::math::pmf::Pmf;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

/// The sum over the copies of a number for the state of each, so that counts add as their keys do.
pub type Key = u128;

/// A map that is only ever looked up in, so that its order cannot reach a result.
pub type KeyMap<T> = HashMap<Key, T, BuildHasherDefault<KeyHasher>>;

#[derive(Default)]
pub struct KeyHasher(u64);

impl Hasher for KeyHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u128(byte.into()));
    }

    fn write_u128(&mut self, key: u128) {
        self.0 = scramble(self.0 ^ key as u64 ^ ((key >> 64) as u64).rotate_left(29));
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

fn scramble(word: u64) -> u64 {
    let product = u128::from(word ^ 0x2545_f491_4f6c_dd1d) * 0x9e37_79b9_7f4a_7c15;
    (product >> 64) as u64 ^ product as u64
}

/// A number for the `index`-th state. Two of a million counts share a key with a chance of 1e-26.
pub fn key_of_state(index: usize) -> Key {
    let half = |salt: u64| Key::from(scramble(scramble(scramble(2 * index as u64 + salt))));
    half(0) << 64 | half(1) | 1
}

/// For each count, the weights of the amounts emitted.
#[derive(Clone)]
pub struct OccupancyLaw(pub Vec<(Key, Pmf)>);

impl OccupancyLaw {
    /// Of no copies at all.
    pub fn empty() -> Self {
        Self(vec![(0, Pmf::constant(0))])
    }

    /// Adds up the terms that share a key.
    pub fn collect(terms: impl IntoIterator<Item = (Key, Pmf)>) -> Self {
        let (mut places, mut sums) = (KeyMap::default(), Vec::new());
        for (key, law) in terms {
            poly::add(entry(&mut places, &mut sums, key), 1.0, &law);
        }
        Self(sums)
    }

    /// Of two independent sets of copies together, without what is less likely than `floor`.
    pub fn times(&self, other: &Self, floor: f64) -> Self {
        let (mut places, mut sums) = (KeyMap::default(), Vec::new());
        let masses: Vec<f64> = other.0.iter().map(|(_, law)| poly::total(law)).collect();
        for (key, law) in &self.0 {
            let least = floor / poly::total(law);
            for ((other_key, other_law), _) in
                other.0.iter().zip(&masses).filter(|(_, mass)| **mass >= least)
            {
                poly::add_product(
                    entry(&mut places, &mut sums, key.wrapping_add(*other_key)),
                    law,
                    other_law,
                );
            }
        }
        Self(sums.into_iter().map(|(key, law)| (key, law.trimmed(floor))).collect())
    }
}

fn entry<'a>(places: &mut KeyMap<usize>, sums: &'a mut Vec<(Key, Pmf)>, key: Key) -> &'a mut Pmf {
    let place = *places.entry(key).or_insert(sums.len());
    if place == sums.len() {
        sums.push((key, poly::zero()));
    }
    &mut sums[place].1
}

/// The occupancy law of any number of copies that start in the same state, remembered as it is found.
pub struct Powers {
    single: Vec<OccupancyLaw>,
    known: HashMap<(usize, u64), OccupancyLaw>,
    floor: f64,
}

impl Powers {
    /// `single` is the occupancy law of one copy from each state.
    pub fn new(single: Vec<OccupancyLaw>, floor: f64) -> Self {
        Self { single, known: HashMap::new(), floor }
    }

    /// `copies` is at least 1.
    pub fn of(&mut self, state: usize, copies: u64) -> &OccupancyLaw {
        if copies == 1 {
            return &self.single[state];
        }
        if !self.known.contains_key(&(state, copies)) {
            let (floor, part) = (self.floor, if copies % 2 == 1 { 1 } else { copies / 2 });
            let first = self.of(state, part).clone();
            let power = self.of(state, copies - part).times(&first, floor);
            self.known.insert((state, copies), power);
        }
        &self.known[&(state, copies)]
    }
}
