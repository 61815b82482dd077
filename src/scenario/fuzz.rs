//! Seeded mutations of valid input, for the tests of the parsers.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Dxsm;

/// `count` damaged copies of the seeds, times the environment's `SLOTQ_FUZZ_FACTOR` if that is set.
pub(crate) fn mutations<'a>(seeds: &'a [&str], count: usize) -> impl Iterator<Item = Vec<u8>> + 'a {
    const PIECES: [&str; 24] = [
        ",",
        ";",
        "\t",
        " ",
        "\n",
        "\r",
        "\"",
        "#",
        ".",
        "-",
        "e",
        "(",
        ")",
        "[",
        "]",
        "^",
        ":",
        "0",
        "é",
        "1e308",
        "1e-320",
        "nan",
        "99999999999999999999",
        "\u{a0}",
    ];
    let factor = std::env::var("SLOTQ_FUZZ_FACTOR").map_or(1, |factor| factor.parse().unwrap());
    let mut rng = Pcg64Dxsm::seed_from_u64(1);
    seeds.iter().cycle().take(count * factor).map(move |seed| {
        let mut bytes = seed.as_bytes().to_vec();
        for _ in 0..rng.random_range(1..4) {
            let start = rng.random_range(0..=bytes.len());
            let end = bytes.len().min(start + rng.random_range(0..4));
            let replacement = match rng.random_range(0..6) {
                0 => Vec::new(),
                1 => vec![rng.random()],
                2 => bytes[start..end].repeat(rng.random_range(2..9)),
                _ => PIECES[rng.random_range(0..PIECES.len())].into(),
            };
            bytes.splice(start..end, replacement);
        }
        bytes
    })
}
