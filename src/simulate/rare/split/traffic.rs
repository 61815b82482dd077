//! Populations of chains that run forwards, each either as it is or under the steady tilt.

use crate::model::Distribution;
use crate::simulate::rare::Refusal;
use crate::simulate::rare::chain::{Chain, Cohort, GONE, NEW};
use crate::simulate::rare::draw::{Lottery, Rng};
use crate::simulate::rare::kernel::{Crowd, Kernel, Tilted};

/// The law by which a slot is drawn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Draw {
    Plain,
    Tilted,
}

/// One slot's random numbers and working space, and ln of its likelihood ratio so far: tilted over
/// plain, whichever of them drew it.
pub(super) struct Slot<'a> {
    pub draw: Draw,
    pub rng: &'a mut Rng,
    pub movers: &'a mut Vec<(u32, u32)>,
    pub ln_ratio: f64,
}

pub(super) struct Population {
    plain: Kernel,
    pub tilted: Kernel,
    /// For each of the chain's classes.
    theta: Vec<f64>,
    /// See [`Chain::cut`].
    pub cut: f64,
}

impl Population {
    fn new(chain: &Chain, theta: &[f64], ln_h: Vec<f64>) -> Result<Self, Refusal> {
        let (plain, tilted) =
            (Kernel::plain(chain, theta.len())?, Kernel::new(Tilted::new(chain, theta)?, ln_h));
        Ok(Self { plain, tilted, theta: theta.to_vec(), cut: chain.cut })
    }

    /// Trains or services, tilted by `theta` for each slot that they last.
    pub fn lifetimes(duration: &Distribution, theta: f64) -> Result<Self, Refusal> {
        let chain = Chain::lifetime(duration)?;
        Self::new(&chain, &[theta], chain.ln_remaining(theta))
    }

    /// The crowd's part of the score: ln of how much more it is expected to bring.
    #[inline]
    pub fn score(&self, crowd: &Crowd) -> f64 {
        crowd.total(|state| self.tilted.ln_h[state])
    }

    #[inline]
    pub fn step(&self, crowd: &mut Crowd, slot: &mut Slot, mut emit: impl FnMut(usize, u64)) {
        let Kernel { ln_h, ln_growth, .. } = &self.tilted;
        let mut ln_ratio = -crowd.total(|state| ln_h[state] + ln_growth[state]);
        let kernel = if slot.draw == Draw::Tilted { &self.tilted } else { &self.plain };
        kernel.step(crowd, slot.movers, slot.rng, |class, count| {
            ln_ratio += self.theta[class] * count as i64 as f64;
            emit(class, count);
        });
        slot.ln_ratio += ln_ratio + self.score(crowd);
    }
}

/// A cohort, with the trains that it has under way.
pub(super) struct Feed {
    pub source: Population,
    trains: Option<Population>,
    pub copies: u32,
    first_class: usize,
    stationary: Lottery,
    /// See [`Harmonic::spread`](crate::simulate::rare::chain::Harmonic::spread); for all copies.
    pub spread: f64,
}

impl Feed {
    /// `theta` has an entry for each class of the model.
    pub fn new(cohort: &Cohort, theta: &[f64]) -> Result<Self, Refusal> {
        let (chain, first_class) = (&cohort.chain, cohort.classes.start);
        let (mut theta, mut trains, mut spread) =
            (theta[cohort.classes.clone()].to_vec(), None, 0.0);
        if let Some(length) = &cohort.train_length {
            trains = Some(Population::lifetimes(length, theta[0])?);
            // As many trains are under way as packets arrive under the tilt, and each is taken to be
            // worth as much as a new one.
            let growth = |theta| chain.ln_growth(&[length.ln_pgf(theta)]);
            let under_way = (growth(theta[0]) - growth(0.999 * theta[0])) / (0.001 * theta[0]);
            theta[0] = length.ln_pgf(theta[0]);
            let worth = theta[0] * (1.0 - 1.0 / length.mean());
            spread = f64::from(cohort.copies) * under_way * libm::pow(libm::expm1(-worth), 2.0);
        }
        if !chain.entries(&theta).1.is_finite() {
            return Err("a generating function diverges at the tilt".into());
        }
        let harmonic = chain.harmonic(&theta);
        Ok(Self {
            spread: spread + f64::from(cohort.copies) * harmonic.spread,
            source: Population::new(chain, &theta, harmonic.ln_h)?,
            trains,
            copies: cohort.copies,
            first_class,
            stationary: Lottery::new(chain.stationary.iter().copied().enumerate()),
        })
    }

    pub fn cut(&self) -> f64 {
        self.trains.as_ref().map_or(0.0, |trains| trains.cut).max(self.source.cut)
    }

    /// The copies in their stationary law, and no train.
    pub fn start(&self, rng: &mut Rng) -> [Crowd; 2] {
        let mut copies = Crowd::default();
        copies.draw(&self.stationary, self.copies, rng);
        [copies, Crowd::default()]
    }

    pub fn score(&self, [copies, under_way]: &[Crowd; 2]) -> f64 {
        self.source.score(copies)
            + self.trains.as_ref().map_or(0.0, |trains| trains.score(under_way))
    }

    /// Appends the classes of one slot's packets.
    pub fn step(
        &self,
        [copies, under_way]: &mut [Crowd; 2],
        slot: &mut Slot,
        packets: &mut Vec<usize>,
    ) {
        let emit = |class, count| {
            packets.extend(std::iter::repeat_n(self.first_class + class, count as usize))
        };
        let Some(trains) = &self.trains else { return self.source.step(copies, slot, emit) };
        let mut starts = 0;
        self.source.step(copies, slot, |_, count| starts += count as u32);
        if starts > 0 {
            under_way.add(NEW, starts);
        }
        trains.step(under_way, slot, emit);
        under_way.remove(GONE);
    }
}
