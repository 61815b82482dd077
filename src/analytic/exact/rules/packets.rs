//! Lists of packets, in which equal neighbours are counted.

use super::super::limits::Refusal;
use super::sparse::{self, Weights};
use crate::math::pmf::Pmf;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Packet {
    /// The bank of its server; 0 while it has none.
    pub bank: u16,
    pub class: u16,
    /// Whether `phase` is that of its service. Before, it is that of its patience.
    pub is_started: bool,
    pub phase: u16,
    /// Whether it is the one whose wait is measured.
    pub is_tagged: bool,
}

/// What a step can make of a packet, with the probabilities. `None` is that it leaves.
pub type Fates = Vec<(Option<Packet>, f64)>;

/// Whether the order of a list matters. Otherwise it is kept sorted, so that fewer lists differ.
#[derive(Clone, Copy, PartialEq)]
pub enum Ranking {
    Ranked,
    Unranked,
}

/// Runs of equal packets, with their lengths.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Packets(Vec<(Packet, u32)>);

impl FromIterator<(Packet, u32)> for Packets {
    fn from_iter<I: IntoIterator<Item = (Packet, u32)>>(runs: I) -> Self {
        let runs = runs.into_iter();
        let mut list = Self(Vec::with_capacity(runs.size_hint().0));
        runs.for_each(|(packet, count)| list.push(packet, count));
        list
    }
}

impl Packets {
    pub fn runs(&self) -> impl DoubleEndedIterator<Item = (Packet, u32)> + Clone + '_ {
        self.0.iter().copied()
    }

    pub fn push(&mut self, packet: Packet, count: u32) {
        match self.0.last_mut() {
            Some((last, length)) if *last == packet => *length += count,
            _ if count > 0 => self.0.push((packet, count)),
            _ => {}
        }
    }

    pub fn count(&self, counts: impl Fn(Packet) -> bool) -> u32 {
        self.runs().filter(|run| counts(run.0)).map(|run| run.1).sum()
    }

    pub fn len(&self) -> u32 {
        self.count(|_| true)
    }

    pub fn tagged(&self) -> Option<Packet> {
        self.runs().map(|run| run.0).find(|packet| packet.is_tagged)
    }

    pub fn followed_by(&self, later: &Self) -> Self {
        self.runs().chain(later.runs()).collect()
    }

    /// The first `count` packets, and the others.
    pub fn split(&self, mut count: u32) -> (Self, Self) {
        let (mut front, mut back) = (Self::default(), Self::default());
        for (packet, length) in self.runs() {
            let taken = length.min(count);
            front.push(packet, taken);
            back.push(packet, length - taken);
            count -= taken;
        }
        (front, back)
    }

    pub fn sorted(self) -> Self {
        self.arranged(&|a, b| a < b)
    }

    /// Packets with the same key keep their order.
    pub fn sorted_by(self, key: &dyn Fn(Packet) -> i64) -> Self {
        self.arranged(&|a, b| key(a) < key(b))
    }

    /// By insertion, since the lists are short and nearly in order.
    fn arranged(mut self, is_before: &dyn Fn(Packet, Packet) -> bool) -> Self {
        for next in 1..self.0.len() {
            let packet = self.0[next].0;
            let passed =
                self.0[..next].iter().rev().take_while(|run| is_before(packet, run.0)).count();
            self.0[next - passed..=next].rotate_right(1);
        }
        self.0.dedup_by(|later, earlier| {
            earlier.1 += if later.0 == earlier.0 { later.1 } else { 0 };
            later.0 == earlier.0
        });
        self
    }

    /// The law of the list once each packet has met its fate, independently. Outcomes less likely than
    /// `floor` are left out.
    pub fn after(
        &self,
        fates: impl Fn(Packet) -> Fates,
        ranking: Ranking,
        floor: f64,
    ) -> Result<Vec<(Self, f64)>, Refusal> {
        let tidy = |list: Self| match ranking {
            Ranking::Ranked => list,
            Ranking::Unranked => list.sorted(),
        };
        let mut lists = vec![(Self::default(), 1.0)];
        for (packet, count) in self.runs() {
            let mut fates = fates(packet);
            fates.retain(|fate| fate.1 > 0.0);
            if let [(fate, _)] = fates[..] {
                fate.inspect(|&next| lists.iter_mut().for_each(|list| list.0.push(next, count)));
                continue;
            }
            // A run that can split in two kinds has an order within it.
            let splits = fates.iter().filter(|fate| fate.0.is_some()).count() > 1;
            let at_once = if splits && ranking == Ranking::Ranked { 1 } else { count };
            let endings = multinomial(at_once, &fates, floor);
            for _ in 0..count / at_once {
                sparse::check_size(0.0, (lists.len() * endings.len()) as f64)?;
                let mut longer = Weights::default();
                for ((list, p), (ending, q)) in
                    lists.iter().flat_map(|list| endings.iter().map(move |ending| (list, ending)))
                {
                    if p * q >= floor {
                        *longer.entry(tidy(list.followed_by(ending))).or_default() += p * q;
                    }
                }
                sparse::check_size(longer.len() as f64, 0.0)?;
                lists = longer.into_iter().collect();
            }
        }
        Ok(lists.into_iter().map(|(list, p)| (tidy(list), p)).collect())
    }
}

/// The law of what is left of `count` equal packets, listed in the order of `fates`.
fn multinomial(count: u32, fates: &[(Option<Packet>, f64)], floor: f64) -> Vec<(Packets, f64)> {
    let mut partial = vec![(Packets::default(), count, 1.0)];
    for (index, &(fate, own)) in fates.iter().enumerate() {
        let later: f64 = fates[index + 1..].iter().map(|fate| fate.1).sum();
        let trial = Pmf { first: 0, p: vec![later / (own + later), own / (own + later)] };
        let mut longer = Vec::new();
        for (list, left, p) in partial {
            let binomial = trial.clone().trimmed(0.0).power(left.into(), floor);
            for (taken, q) in binomial.iter().filter(|(_, q)| p * q >= floor) {
                let mut list = list.clone();
                fate.inspect(|&next| list.push(next, taken as u32));
                longer.push((list, left - taken as u32, p * q));
            }
        }
        partial = longer;
    }
    partial.into_iter().map(|(list, _, p)| (list, p)).collect()
}
