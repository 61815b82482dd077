//! The size of a buffer's chain, before it is built.

use super::super::limits::{self, Refusal};
use super::super::phase_type::PhaseType;
use super::super::traffic::Traffic;
use super::super::wiener_hopf::Walk;
use super::Servers;

/// In operations.
pub struct ChainCost {
    pub elimination: f64,
    /// Of finding and checking the probabilities of one level.
    pub each_level: f64,
    /// The states of a level on which all servers are busy.
    pub states: f64,
}

impl ChainCost {
    /// Refuses a chain that is too large.
    pub fn of(
        traffic: &Traffic,
        servers: u64,
        service: &PhaseType,
        capacity: Option<u64>,
    ) -> Result<Self, Refusal> {
        let (phases, stages, count) =
            (traffic.phases.len() as f64, service.phases(), servers as f64);
        let configurations = Servers::full_configurations(servers, stages);
        let size = configurations * phases;
        let what = || match capacity {
            Some(places) => format!("{places} places with {} at each", limits::many(size, "state")),
            None => format!("{} of the sources and the servers", limits::many(size, "state")),
        };
        let tables = Servers::full_configurations(servers, stages + 1) * (stages as f64 + 30.0);
        limits::check_cost(0.0, tables, what)?;
        let terms = traffic
            .packet_terms()?
            .min(capacity.map_or(f64::INFINITY, |places| places as f64 + 1.0));

        // A fall by d ends with at least d new services, in a phase that at most c - d packets can enter.
        let mut entering = traffic.packets_on_entry();
        entering.sort_by_key(|packets| *packets.start());
        let with_at_most =
            |most: u64| entering.partition_point(|packets| *packets.start() <= most) as f64;
        let is_start_fixed = service.starts().count() == 1;
        let landing = |depth: u64| {
            let old = if is_start_fixed { servers - depth } else { servers };
            Servers::full_configurations(old, stages) * with_at_most(servers - depth)
        };
        let landings: f64 = (1..=servers).map(landing).sum();
        // On a higher level a phase is entered only with the numbers of packets that it can bring.
        let spreads = entering
            .iter()
            .map(|packets| ((packets.end() - packets.start()) as f64 + count + 1.0) / terms);
        let entered = size
            .min(landing(1) + configurations * spreads.map(|share| share.min(1.0)).sum::<f64>());
        let again = configurations * with_at_most(servers);

        let levels = capacity.map_or(2.0 * count, |places| places as f64 + count);
        let each =
            2.0 * size * (terms * (entered + 8.0) * landings + 3.0 * again * (again + landings));
        let mut elimination = levels * (each + 6e3 * terms);
        let mut row = size * (terms * entered + 2.0 * landings);
        if capacity.is_none() {
            elimination += Walk::check_size(size, terms + count, count, count * landing(1))?;
            row = size * size * (terms + 2.0 * count);
        }
        let kept = 2.0 * (levels * terms).sqrt().min(levels / 2.0) * size * (landings + again);
        limits::check_cost(elimination, row.max(kept / 3.0).max(levels * (size + 8.0)), what)?;
        let each_level = 12.0 * (2.0 * row + terms * size * landings) + 2e3 * (terms + 8.0);
        Ok(Self { elimination, each_level, states: size })
    }
}
