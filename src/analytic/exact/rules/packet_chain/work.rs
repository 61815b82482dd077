//! The unfinished work: the sum of what each packet inside still needs.

use super::super::super::law::Table;
use super::super::super::limits::{self, Refusal};
use super::super::super::phase_type::table;
use super::super::super::poly;
use super::super::super::row_builder::{About, RowBuilder};
use super::super::packets::{Packet, Packets};
use super::listing::Point;
use super::stationary::SteadyState;
use crate::math::pmf::Pmf;
use crate::model::Metric;
use std::collections::BTreeMap;

/// The operations that may go into its law: about two seconds.
const WORK: f64 = 4e10;

/// The laws of the service that is left to the packets of a class.
struct Needs {
    whole: Pmf,
    by_phase: Vec<Pmf>,
}

impl Needs {
    fn of(&self, packet: Packet) -> &Pmf {
        if packet.is_started { &self.by_phase[usize::from(packet.phase)] } else { &self.whole }
    }
}

pub fn report(steady: &SteadyState, rows: &mut RowBuilder) {
    let (model, servers) = (steady.slot.listing.model, steady.slot.listing.servers);
    let needs = model.classes().iter().zip(&servers.services).map(|(class, phases)| {
        let whole = table(&class.service, servers.floor, "a service time")?;
        Ok(Needs { whole, by_phase: phases.residuals(servers.floor)? })
    });
    let Some(needs) = rows.or_omit::<Vec<_>>("unfinished_work", needs.collect()) else { return };
    // Neither the order, the server nor the patience matters.
    let plain = |(packet, count): (Packet, u32)| {
        (
            Packet { bank: 0, phase: if packet.is_started { packet.phase } else { 0 }, ..packet },
            count,
        )
    };
    let mut contents = BTreeMap::new();
    for (state, p) in steady.states(Point::OBSERVED) {
        let packets: Packets = state.serving.runs().chain(state.queue.runs()).map(plain).collect();
        let weight = contents.entry(packets.sorted()).or_insert_with(poly::zero);
        weight.p[0] += p;
    }
    let need = |packet: Packet| needs[usize::from(packet.class)].of(packet);
    let mean = |packets: &Packets| -> f64 {
        packets.runs().map(|(packet, count)| f64::from(count) * poly::moment(need(packet))).sum()
    };
    let mean = contents.iter().map(|(packets, weight)| weight.p[0] * mean(packets)).sum();
    let about = About::new(Metric::UnfinishedWork, None);
    match rows.or_omit("the distribution of unfinished_work", law(contents, need, servers.floor)) {
        Some(law) => rows.law(about, &Table::new(&law)),
        None => rows.mean(about, mean),
    }
}

/// By Horner's rule: the last packet of the last list becomes work, which joins that of the shorter list.
fn law<'a>(
    mut contents: BTreeMap<Packets, Pmf>,
    need: impl Fn(Packet) -> &'a Pmf,
    floor: f64,
) -> Result<Pmf, Refusal> {
    let mut work = 0.0;
    while let Some((packets, law)) = contents.pop_last() {
        let Some((last, _)) = packets.runs().next_back() else { return Ok(law) };
        work += 4.0 * (law.p.len() * need(last).p.len()) as f64;
        if work > WORK {
            let lists = limits::many(contents.len() as f64, "more list");
            return Err(Refusal::too_large(format!(
                "the work of {lists} of packets takes too long to add up"
            )));
        }
        let shorter = contents.entry(packets.split(packets.len() - 1).0).or_insert_with(poly::zero);
        poly::add(shorter, 1.0, &poly::product(&law, need(last), 1e-6 * floor));
    }
    Ok(poly::zero())
}
