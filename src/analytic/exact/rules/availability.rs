//! The number of servers that work, as a Markov chain of its own. Its phase is called the link.

use super::super::limits::{self, Refusal};
use super::super::phase_type::{PhaseType, table};
use super::super::route::Problem;
use super::super::traffic::{Group, Traffic};
use crate::math::MatrixPoly;
use crate::math::pmf::Pmf;
use crate::model::Distribution;

/// Step 0 of a slot.
#[derive(Clone, Copy)]
pub struct LinkMove {
    pub to: u32,
    pub working: u32,
    pub probability: f64,
}

pub struct Availability {
    pub stationary: Vec<f64>,
    /// The moves from each link.
    pub moves: Vec<Vec<LinkMove>>,
    /// The numbers of working servers that occur, ascending.
    pub counts: Vec<u32>,
    floor: f64,
}

impl Availability {
    pub fn of(problem: &Problem) -> Result<Self, Refusal> {
        let (buffer, floor) = (problem.model.buffer(), 1e-3 * problem.negligible);
        if buffer.servers > limits::SERVERS {
            return Err(Refusal::too_large(format!(
                "it has {} servers, and the limit is {}",
                buffer.servers,
                limits::SERVERS
            )));
        }
        let Some(source) = &buffer.available else {
            let working = buffer.servers as u32;
            let moves = vec![vec![LinkMove { to: 0, working, probability: 1.0 }]];
            return Ok(Self { stationary: vec![1.0], moves, counts: vec![working], floor });
        };
        let group = Group::of(source, 0..1, problem.negligible)?;
        let process = Traffic::of_groups(vec![group], problem.negligible, &problem.monitor)?;
        process.check_batches()?;
        let process = process.connected()?;
        let steps = process.steps(&process.counting(|_| true))?.capped(buffer.servers as usize);
        let from = |link: usize| -> Vec<LinkMove> {
            let entries = steps.wide().row(link).iter().enumerate().filter(|(_, p)| **p > 0.0);
            let step = |(at, &probability): (usize, &f64)| {
                let (to, working) = ((at % steps.phases()) as u32, (at / steps.phases()) as u32);
                LinkMove { to, working, probability }
            };
            entries.map(step).collect()
        };
        let moves: Vec<_> = (0..steps.phases()).map(from).collect();
        let mut counts: Vec<u32> = moves.iter().flatten().map(|step| step.working).collect();
        counts.sort_unstable();
        counts.dedup();
        if counts == [0] {
            return Err(Refusal::no_method("the servers work too rarely to be resolved"));
        }
        Ok(Self { stationary: process.stationary, moves, counts, floor })
    }

    pub fn links(&self) -> usize {
        self.moves.len()
    }

    /// How many pairs of a link and a number of working servers occur.
    pub fn pairs(&self) -> usize {
        let pairs = self.moves.iter().flatten().map(|step| (step.to, step.working));
        pairs.collect::<std::collections::BTreeSet<_>>().len()
    }

    /// The most servers that work.
    pub fn most(&self) -> usize {
        self.counts[self.counts.len() - 1] as usize
    }

    /// Coefficient `k` holds the moves in which `most - k` servers work.
    pub fn idle_servers(&self) -> MatrixPoly {
        let (links, most) = (self.links(), self.most());
        let mut idle = MatrixPoly::zeros(links, most - self.counts[0] as usize + 1);
        for (link, moves) in self.moves.iter().enumerate() {
            for step in moves {
                let column = (most - step.working as usize) * links + step.to as usize;
                idle.wide_mut()[(link, column)] = step.probability;
            }
        }
        idle
    }

    /// The law of the slots from the start of a service to its end, stops included, on the server
    /// with this number, for each link of the first slot.
    pub fn completion_times(
        &self,
        service: &Distribution,
        server: u32,
    ) -> Result<Vec<Pmf>, Refusal> {
        if server < self.counts[0] || service.max() == Some(1) {
            return Ok(vec![table(service, self.floor, "a service time")?; self.links()]);
        }
        let service = PhaseType::of(service, self.floor, "a service time")?;
        (0..self.links()).map(|link| self.completion_time(&service, server, link)).collect()
    }

    fn completion_time(
        &self,
        service: &PhaseType,
        server: u32,
        link: usize,
    ) -> Result<Pmf, Refusal> {
        let (links, mut law) = (self.links(), Pmf { first: 1, p: Vec::new() });
        // By phase of service and link, with the server working in this slot and with it stopped.
        let mut working = vec![0.0; service.phases() * links];
        let mut stopped = working.clone();
        service.starts().for_each(|(phase, p)| working[phase * links + link] = p);
        let step_work = (service.phases() * self.moves.iter().map(Vec::len).sum::<usize>()) as f64;
        while working.iter().chain(&stopped).sum::<f64>() > self.floor {
            let slots = law.p.len() as f64;
            let work = limits::LOOP_COST * links as f64 * slots * step_work;
            limits::check_cost(work, 100.0 * slots, || format!("services of over {slots} slots"))?;
            let (mut unfinished, mut finished) = (stopped, 0.0);
            for (at, p) in working.iter().enumerate().filter(|(_, p)| **p > 0.0) {
                finished += p * service.exit[at / links];
                for &(next, onward) in &service.moves[at / links] {
                    unfinished[next * links + at % links] += p * onward;
                }
            }
            law.p.push(finished);
            (working, stopped) = (vec![0.0; unfinished.len()], vec![0.0; unfinished.len()]);
            for (at, p) in unfinished.iter().enumerate().filter(|(_, p)| **p > crate::math::TINY) {
                for step in &self.moves[at % links] {
                    let next = if step.working > server { &mut working } else { &mut stopped };
                    next[at - at % links + step.to as usize] += p * step.probability;
                }
            }
        }
        Ok(law.trimmed(0.0))
    }
}
