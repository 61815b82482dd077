//! The yardstick: each workload as one would first write it, with `Pcg64Dxsm`, `rand_distr`, and one
//! `hdrhistogram` record for each slot and each packet.

use hdrhistogram::Histogram;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::{Binomial, Geometric, Poisson};
use rand_pcg::Pcg64Dxsm;

/// Runs so many slots, and gives the mean delay, by which a loop is shown to be of the right model.
pub type Loop = fn(u64) -> f64;

pub const WORKLOADS: [(&str, Loop); 5] = [
    ("poisson-c1", |slots| poisson(slots, 0.9, 1)),
    ("poisson-c16", |slots| poisson(slots, 14.4, 16)),
    ("markov-n64-c4", |slots| markov(slots, 64, [0.05, 0.0125], 0.25, 4)),
    ("phones-n349", |slots| {
        markov(slots, 349, [1.0 / 384_000.0, 1.0 / 3_456_000.0], 1.0 / 64.0, 1)
    }),
    ("onoff-n16", onoff),
];

fn generator() -> Pcg64Dxsm {
    Pcg64Dxsm::seed_from_u64(1)
}

fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(1 << 40, 3).unwrap()
}

fn buffer(slots: u64, servers: u64, mut arrivals: impl FnMut(&mut Pcg64Dxsm) -> u64) -> f64 {
    let (mut random, mut contents, mut delays) = (generator(), histogram(), histogram());
    let mut content = 0u64;
    for _ in 0..slots {
        contents.record(content).unwrap();
        let queue = content.saturating_sub(servers);
        content = queue + arrivals(&mut random);
        (queue..content).for_each(|ahead| delays.record(ahead / servers + 1).unwrap());
    }
    std::hint::black_box(contents);
    delays.mean()
}

fn poisson(slots: u64, mean: f64, servers: u64) -> f64 {
    let batch = Poisson::new(mean).unwrap();
    buffer(slots, servers, |random| random.sample(batch) as u64)
}

fn markov(slots: u64, copies: u64, [stops, starts]: [f64; 2], sends: f64, servers: u64) -> f64 {
    let mut active = (copies as f64 * starts / (starts + stops)).round() as u64;
    buffer(slots, servers, |random| {
        let mut binomial = |n, p| random.sample(Binomial::new(n, p).unwrap());
        active = active + binomial(copies - active, starts) - binomial(active, stops);
        binomial(active, sends)
    })
}

fn onoff(slots: u64) -> f64 {
    let [short, long] = [60.0, 410.0].map(|mean| Geometric::new(1.0 / mean).unwrap());
    let mut sources = [(false, 1u64); 16];
    buffer(slots, 1, |random| {
        let mut packets = 0;
        for (is_on, left) in &mut sources {
            packets += u64::from(*is_on);
            *left -= 1;
            if *left == 0 {
                *is_on = !*is_on;
                let off = |random: &mut Pcg64Dxsm| {
                    let law = if random.random_bool(0.9) { short } else { long };
                    1 + random.sample(law)
                };
                *left = if *is_on { random.random_range(1..=9) } else { off(random) };
            }
        }
        packets
    })
}

/// What no scalar loop can undercut: one random draw and one histogram update a slot.
pub fn floor(slots: u64) {
    let (mut random, mut counts) = (generator(), [0u64; 256]);
    (0..slots).for_each(|_| counts[(random.next_u64() >> 56) as usize] += 1);
    std::hint::black_box(counts);
}
