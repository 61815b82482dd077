//! A model in words, for reports.

use super::{
    Access, Channel, Class, Discipline, Distribution, Emission, Feature, Law, Model, Order,
    Preemption, Process, Source,
};
use crate::model::error::shown;

fn counted(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// To four digits, which is enough to recognise a value.
fn rough(value: f64) -> String {
    shown(format!("{value:.3e}").parse().unwrap_or(value))
}

impl Distribution {
    /// "3 slots", or "4.5 slots on average (geometric)".
    fn words(&self, unit: &str) -> String {
        let family = match &self.law {
            Law::Finite(atoms) if atoms.len() == 1 => return counted(self.shift, unit),
            Law::Finite(atoms) => {
                format!("{} to {}", self.shift, self.shift + atoms[atoms.len() - 1].0)
            }
            Law::Uniform { last } => format!("uniform, {} to {}", self.shift, self.shift + last),
            Law::Binomial { .. } => "binomial".into(),
            Law::Poisson { .. } => "Poisson".into(),
            Law::NegativeBinomial { r: 1.0, .. } => "geometric".into(),
            Law::NegativeBinomial { .. } => "negative binomial".into(),
            Law::Mixture(_) => "a mixture".into(),
            Law::PhaseType { .. } => "phase-type".into(),
            Law::Zeta { exponent } => format!("zeta, exponent {}", rough(*exponent)),
        };
        format!("{} {unit}s on average ({family})", rough(self.mean()))
    }
}

impl Source {
    /// `unit` is what its batches count.
    fn words(&self, unit: &str) -> String {
        let copies = |noun: &str| counted(self.count, noun);
        match &self.process {
            Process::Markov(chain) => match &chain.moves[..] {
                [only] if let Emission::Batch(batch) = &only.emission => {
                    let sources =
                        if self.count > 1 { copies("source") + " with " } else { String::new() };
                    format!("{sources}independent batches of {}", batch.words(unit))
                }
                _ => format!(
                    "{} with {}",
                    copies("Markov source"),
                    counted(chain.states() as u64, "state")
                ),
            },
            Process::OnOff(onoff) => format!(
                "{}, on for {} and off for {}",
                copies("on/off source"),
                onoff.on.words("slot"),
                onoff.off.words("slot")
            ),
            Process::Train(train) => {
                let environment = match train.starts.states() {
                    1 => String::new(),
                    states => format!(" in an environment of {states} states"),
                };
                format!(
                    "{} of trains of {}{environment}",
                    copies("source"),
                    train.length.words("packet")
                )
            }
            Process::Trace(trace) => format!("a trace of {}", counted(trace.slots, "slot")),
        }
    }
}

impl Channel {
    fn words(&self) -> String {
        let access = match self.access {
            Access::Free => "free",
            Access::Blocked => "blocked",
        };
        let chances: Vec<String> = self.split.iter().map(|p| rough(*p)).collect();
        let split = match self.split.iter().all(|p| *p == self.split[0]) {
            true => "fair splits".into(),
            false => format!("splits of {}", chances.join(", ")),
        };
        let branches = self.split.len();
        format!(
            "A channel with the stack algorithm: {access} access, {branches} branches, {split}."
        )
    }
}

impl Model {
    /// One sentence on the buffer or the channel, then one on each source.
    pub(crate) fn words(&self) -> Vec<String> {
        let is_sized = self.traces().any(|trace| trace.has_sizes);
        let common = self.common_service().filter(|_| !is_sized);
        let mut words =
            vec![self.channel().map_or_else(|| self.buffer_words(common), Channel::words)];
        for (source, classes) in self.sources() {
            let classes = &self.classes()[classes];
            let names: Vec<&str> = classes.iter().map(|class| class.name.as_str()).collect();
            let rate: f64 = classes.iter().map(|class| class.rate).sum();
            let mut sentence = format!("{}: {}", names.join(", "), source.words("packet"));
            let is_iid =
                matches!(&source.process, Process::Markov(chain) if chain.moves.len() == 1);
            if !is_iid || source.count > 1 {
                sentence += &format!(", {} packets a slot in all", rough(rate));
            }
            for class in classes {
                let whose =
                    if classes.len() > 1 { format!(" of {}", class.name) } else { String::new() };
                sentence += &self.class_words(class, &whose, common.is_none());
            }
            words.push(sentence + ".");
        }
        words
    }

    fn buffer_words(&self, common_service: Option<&Distribution>) -> String {
        let buffer = self.buffer();
        let room = match (buffer.capacity, buffer.system_capacity) {
            (Some(places), _) => format!("a queue of {}", counted(places, "place")),
            (_, Some(places)) => format!("room for {} in all", counted(places, "packet")),
            _ => "an unlimited queue".into(),
        };
        let ranks =
            if self.features().contains(Feature::Priorities) { "priorities, then " } else { "" };
        let discipline = match buffer.discipline {
            Discipline::Fcfs => "FCFS",
            Discipline::Lcfs => "LCFS",
        };
        let preemption = match buffer.preemption {
            Preemption::None => "",
            Preemption::Resume => " with preemption",
        };
        let order = match buffer.order {
            _ if self.classes().len() == 1 => "",
            Order::Ao => ", a slot's packets in random order",
            Order::Foc => ", a slot's packets in the order of their classes",
        };
        let service = common_service
            .map_or(String::new(), |service| format!("; service takes {}", service.words("slot")));
        let working = buffer.available.as_ref().map_or(String::new(), |available| {
            let mean = rough(self.mean_working_servers());
            format!("; on average {mean} servers work, by {}", available.words("server"))
        });
        let servers = counted(buffer.servers, "server");
        format!("{servers} and {room}, {ranks}{discipline}{preemption}{order}{service}{working}.")
    }

    fn class_words(&self, class: &Class, whose: &str, has_own_service: bool) -> String {
        let is_ranked = self.features().contains(Feature::Priorities);
        let clauses = [
            has_own_service
                .then(|| format!("service{whose} takes {}", class.service.words("slot"))),
            is_ranked.then(|| format!("priority{whose} {}", class.priority)),
            class.capacity.map(|places| format!("capacity{whose} {places}")),
            class.patience.as_ref().map(|slots| format!("patience{whose} {}", slots.words("slot"))),
        ];
        clauses.into_iter().flatten().map(|clause| format!("; {clause}")).collect()
    }
}
