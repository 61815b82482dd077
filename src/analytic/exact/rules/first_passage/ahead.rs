//! The work that a packet finds ahead of it, priority by priority.
//!
//! With preemption or one-slot service, the classes that rank before it form a queue of their own.
//! Otherwise that queue also holds the rest of any other packet in service. Such a service starts when
//! the queue has run empty, so it is a restart of the same walk. Its rate, jointly with the phase, is the
//! exit law of that packet's own passage. The priorities are therefore solved from the last to the first.

use super::super::super::limits::{self, Refusal};
use super::super::super::phase_type::table;
use super::super::super::route::Problem;
use super::super::super::traffic::{Tagged, Traffic};
use super::super::super::wiener_hopf::Walk;
use super::super::availability::Availability;
use super::killed_walk::KilledWalk;
use super::levels::{Levels, Step, kronecker};
use crate::math::pmf::Pmf;
use crate::math::vector::add_scaled;
use crate::math::{Matrix, MatrixPoly, gth};
use crate::model::{Discipline, Feature, Model};

/// The walks of a model. Their level is the work that is left once the servers of a slot have taken
/// theirs, and their phase is that of the sources before the slot's arrivals, with the link.
pub struct Walks<'a> {
    pub model: &'a Model,
    pub traffic: Traffic,
    pub availability: Availability,
    pub services: Vec<Pmf>,
    pub priorities: Vec<i64>,
    /// Entry `n` is fed by the first `n` priorities.
    pub fed_by: Vec<KilledWalk>,
    /// Fed by nothing, and with the link alone for its phase.
    pub draining: KilledWalk,
    /// The probability that a working server finds no work at all, by phase.
    pub idle: Vec<f64>,
}

/// What the packets of a class find.
pub struct Arrival {
    pub class: usize,
    /// The steady state of the work that ranks before a new packet.
    pub ahead: Levels,
    /// From the slot of arrival to the next, for one packet: adds the work that comes with it and ranks
    /// before it, and takes off the servers that work.
    pub entry: Step,
}

impl<'a> Walks<'a> {
    pub fn of(problem: &Problem<'a>) -> Result<Self, Refusal> {
        let (model, traffic) = (problem.model, problem.connected_traffic()?);
        let (availability, priorities) = (Availability::of(problem)?, model.priorities());
        let services = model.classes().iter();
        let services =
            services.map(|class| table(&class.service, traffic.floor(), "a service time"));
        let services: Vec<Pmf> = services.collect::<Result<_, _>>()?;
        let walk = |steps, stationary| {
            KilledWalk::of(Walk { stationary, ..traffic.walk(steps, availability.most()) })
        };
        let links = &availability.stationary;
        let stationary: Vec<f64> =
            traffic.stationary.iter().flat_map(|p| links.iter().map(move |q| p * q)).collect();
        let fed_by = (0..=priorities.len()).map(|count| {
            let work = traffic.steps(&work_of(model, &services, &priorities[..count]))?;
            walk(kronecker(&work, &availability.idle_servers())?, stationary.clone())
        });
        let fed_by: Vec<_> = fed_by.collect::<Result<_, _>>()?;
        let draining = walk(availability.idle_servers(), links.clone())?;
        let idle = fed_by[priorities.len()].restarts()?;
        Ok(Self { model, traffic, availability, services, priorities, fed_by, draining, idle })
    }

    /// The moves that add the work of the first `count` priorities in a slot, and leave the link as it is.
    pub fn arrivals(&self, count: usize) -> Result<Step, Refusal> {
        let work =
            self.traffic.steps(&work_of(self.model, &self.services, &self.priorities[..count]))?;
        let link = MatrixPoly::from_wide(Matrix::identity(self.availability.links()));
        Ok(Step::new(&kronecker(&work, &link)?, 0))
    }

    /// The steady state of the work of the first `count` priorities, were they alone.
    pub fn alone(&self, count: usize) -> Result<Levels, Refusal> {
        let walk = &self.fed_by[count];
        walk.steady_state(&Levels::ground(&walk.restarts()?))
    }

    /// How many priorities rank before a new packet of the priority with this index, and how many
    /// overtake it later.
    pub fn rivals(&self, index: usize) -> [usize; 2] {
        match self.model.buffer().discipline {
            Discipline::Fcfs => [index + 1, index],
            Discipline::Lcfs => [index, index + 1],
        }
    }

    /// For each priority, what its classes find.
    pub fn arrivals_by_priority(&self) -> Result<Vec<Vec<Arrival>>, Refusal> {
        let features = self.model.features();
        let is_held_up =
            features.contains(Feature::LongService) && !features.contains(Feature::Preemption);
        let (mut restarts, mut found) = (Levels::ground(&self.idle), Vec::new());
        for index in (0..self.priorities.len()).rev() {
            let [before, overtaking] = self.rivals(index);
            let classes = self.model.classes().iter().enumerate();
            let own = classes
                .filter(|(_, class)| class.rate > 0.0 && class.priority == self.priorities[index]);
            let entries = own.map(|(class, _)| Ok((class, self.entry(class)?)));
            let entries: Vec<(usize, Step)> = entries.collect::<Result<_, Refusal>>()?;
            let (queue, passage) = (&self.fed_by[before], &self.fed_by[overtaking]);
            let mut all = restarts.clone();
            if is_held_up && before == index {
                let starts = self.own_starts(queue, passage, &entries, &restarts)?;
                self.add_services(&mut all, &entries, &starts);
            }
            let ahead = if is_held_up { queue.steady_state(&all)? } else { self.alone(before)? };
            if is_held_up {
                self.add_services(&mut restarts, &entries, &self.starts(passage, &entries, &ahead));
            }
            let arrival = |(class, entry)| Arrival { class, ahead: ahead.clone(), entry };
            found.push(entries.into_iter().map(arrival).collect());
        }
        found.reverse();
        Ok(found)
    }

    fn entry(&self, class: usize) -> Result<Step, Refusal> {
        let (buffer, classes) = (self.model.buffer(), self.model.classes());
        let priorities: Vec<_> =
            classes.iter().map(|other| other.priority.cmp(&classes[class].priority)).collect();
        let moves = self.traffic.tagged_moves(&Tagged {
            class,
            priorities: &priorities,
            order: buffer.order,
            discipline: buffer.discipline,
            weights: &self.services,
        })?;
        let each = MatrixPoly::from_wide(moves.wide().scaled(1.0 / classes[class].rate));
        Ok(Step::new(
            &kronecker(&each, &self.availability.idle_servers())?,
            self.availability.most(),
        ))
    }

    /// The services that start in a slot, by class and then by phase, when new packets find `ahead`.
    fn starts(&self, passage: &KilledWalk, entries: &[(usize, Step)], ahead: &Levels) -> Vec<f64> {
        let of_class = |(class, entry): &(usize, Step)| {
            let rate = self.model.classes()[*class].rate;
            passage.exit_after(&entry.take(ahead, passage.floor)).into_iter().map(move |p| rate * p)
        };
        entries.iter().flat_map(of_class).collect()
    }

    /// Adds the work that those starts leave after their first slot.
    fn add_services(&self, restarts: &mut Levels, entries: &[(usize, Step)], starts: &[f64]) {
        for ((class, _), phases) in entries.iter().zip(starts.chunks(self.idle.len())) {
            restarts.add(1.0, &Levels::ground(phases).raised(&self.rest_of_service(*class)));
        }
    }

    /// The law of a service time less its first slot.
    pub fn rest_of_service(&self, class: usize) -> Pmf {
        let service = self.services[class].clone().trimmed(0.0);
        Pmf { first: service.first - 1, ..service }
    }

    /// Under LCFS a packet also waits for one of its own priority that is in service. The starts `s` of
    /// that priority then solve `s = b + s M`, where `b` are those of the packets that come after the
    /// `other` restarts, and a row of `M` those that come after one of its own.
    fn own_starts(
        &self,
        queue: &KilledWalk,
        passage: &KilledWalk,
        entries: &[(usize, Step)],
        other: &Levels,
    ) -> Result<Vec<f64>, Refusal> {
        let caused =
            |restarts: &Levels| Ok(self.starts(passage, entries, &queue.visits(restarts)?));
        let size = entries.len() * self.idle.len();
        let mut offspring = Matrix::zeros(size, size);
        for row in 0..size {
            limits::proceed(&self.traffic.monitor)?;
            let mut one = Levels::ground(&vec![0.0; self.idle.len()]);
            self.add_services(
                &mut one,
                entries,
                Matrix::from_fn(1, size, |_, j| f64::from(j == row)).entries(),
            );
            add_scaled(offspring.row_mut(row), 1.0, &caused(&one)?);
        }
        // In an overloaded phase a row sums to more than 1, but the pivots of `I - M` stay positive.
        let slack: Vec<f64> = offspring.view().row_sums().iter().map(|sum| 1.0 - sum).collect();
        let (generations, closed) = gth::visits(offspring.view(), &slack);
        if !closed.is_empty() {
            return Err(Refusal::failed_check("a busy period does not end"));
        }
        let first: Result<Vec<f64>, Refusal> = caused(other);
        Ok(generations.view().left_multiply(&first?))
    }
}

/// The service times of the classes with these priorities, and 0 for the others.
fn work_of(model: &Model, services: &[Pmf], priorities: &[i64]) -> Vec<Pmf> {
    let classes = model.classes().iter().zip(services);
    classes
        .map(|(class, service)| match priorities.contains(&class.priority) {
            true => service.clone(),
            false => Pmf::constant(0),
        })
        .collect()
}
