//! A source: independent copies of one arrival process, and the classes of its packets.

use super::error::{ModelError, check_capacity, check_duration, check_range};
use super::{Distribution, MarkovSource, OnOff, Trace, Train, limits};

/// What one copy of a source does.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Process {
    Markov(MarkovSource),
    OnOff(OnOff),
    Train(Train),
    Trace(Trace),
}

/// Independent copies of an arrival process. Its packets form one class, or several if it is marked.
#[derive(Debug, Clone, PartialEq)]
pub struct Source {
    pub(crate) process: Process,
    pub(crate) count: u64,
    pub(crate) classes: Vec<ClassSettings>,
}

/// What a class has of its own; the rest is filled in by the model.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct ClassSettings {
    pub name: Option<String>,
    pub service: Option<Distribution>,
    pub rules: ClassRules,
}

/// The rules of service of one class.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct ClassRules {
    /// The lower is served first; 0 by default.
    pub priority: Option<i64>,
    /// Its packets are accepted only while the whole queue holds fewer.
    pub capacity: Option<u64>,
    /// The longest waiting time that a packet accepts, from 0. A constant is a deadline.
    pub patience: Option<Distribution>,
}

impl ClassRules {
    /// Takes from `defaults` what is not set.
    fn fill(&mut self, defaults: &Self) {
        self.priority = self.priority.or(defaults.priority);
        self.capacity = self.capacity.or(defaults.capacity);
        self.patience = self.patience.take().or_else(|| defaults.patience.clone());
    }

    fn check(&self) -> Result<(), ModelError> {
        check_capacity("capacity", self.capacity.unwrap_or(1))
    }
}

impl ClassSettings {
    /// Its name in results, when its source is listed at `index`.
    pub(crate) fn name_at(&self, index: usize) -> String {
        self.name.clone().unwrap_or_else(|| format!("source{}", index + 1))
    }

    /// The first setting that only a buffer can honour.
    pub(crate) fn first_buffer_key(&self) -> Option<&'static str> {
        let ClassRules { priority, capacity, patience } = &self.rules;
        let keys = [
            ("service", self.service.is_some()),
            ("priority", priority.is_some()),
            ("capacity", capacity.is_some()),
            ("patience", patience.is_some()),
        ];
        keys.into_iter().find_map(|(key, is_set)| is_set.then_some(key))
    }
}

impl Source {
    pub(crate) fn of(process: Process) -> Self {
        Self { process, count: 1, classes: vec![ClassSettings::default()] }
    }

    /// Independent batches.
    pub fn iid(batch: Distribution) -> Self {
        Self::of(Process::Markov(MarkovSource::iid(batch)))
    }

    /// A Markov chain that emits `batch[j]` on entering state j.
    pub fn modulated(transitions: &[Vec<f64>], batch: &[Distribution]) -> Result<Self, ModelError> {
        MarkovSource::modulated(transitions, "batch", batch).map(Process::Markov).map(Self::of)
    }

    /// A Markov chain that emits `batch[i][j]` as it moves from state i to state j.
    pub fn modulated_by_transition(
        transitions: &[Vec<f64>],
        batch: &[Vec<Distribution>],
    ) -> Result<Self, ModelError> {
        MarkovSource::modulated_by_transition(transitions, batch).map(Process::Markov).map(Self::of)
    }

    /// A D-BMAP: `matrices[k][i][j]` is the chance of k packets and a move from state i to state j.
    pub fn dbmap(matrices: &[Vec<Vec<f64>>]) -> Result<Self, ModelError> {
        MarkovSource::dbmap(matrices).map(Process::Markov).map(Self::of)
    }

    /// An interrupted Bernoulli source with `rate` packets a slot.
    pub fn ibp(rate: f64, burst_factor: f64, skew_factor: f64) -> Result<Self, ModelError> {
        MarkovSource::ibp(rate, burst_factor, skew_factor).map(Process::Markov).map(Self::of)
    }

    /// Alternating on and off periods, with a batch in each on slot.
    pub fn onoff(
        on: Distribution,
        off: Distribution,
        batch: Distribution,
    ) -> Result<Self, ModelError> {
        check_duration("on", &on)?;
        check_duration("off", &off)?;
        Ok(Self::of(Process::OnOff(OnOff { on, off, batch })))
    }

    /// Trains of packets, of which `starts` begin in each slot.
    pub fn train(starts: Distribution, length: Distribution) -> Result<Self, ModelError> {
        Self::train_in_environment(&[vec![1.0]], &[starts], length)
    }

    /// Trains of packets, of which `starts[j]` begin when the environment enters state j.
    pub fn train_in_environment(
        transitions: &[Vec<f64>],
        starts: &[Distribution],
        length: Distribution,
    ) -> Result<Self, ModelError> {
        check_duration("length", &length)?;
        Ok(Self::of(Process::Train(Train {
            starts: MarkovSource::modulated(transitions, "starts", starts)?,
            length,
        })))
    }

    /// An MMAP\[K\] with batches. `classes` gives each class's name and its own service time, if any.
    /// Each of `batch` lists packets, as indices into `classes`, and the matrix of moves that bring them.
    pub fn marked(
        classes: Vec<(String, Option<Distribution>)>,
        batch: &[(Vec<usize>, Vec<Vec<f64>>)],
    ) -> Result<Self, ModelError> {
        if classes.is_empty() {
            return Err(ModelError::new(
                "class",
                "a marked source has no class",
                "list at least one",
            ));
        }
        for (k, (_, service)) in classes.iter().enumerate() {
            if let Some(service) = service {
                check_duration("service", service)
                    .map_err(|error| ModelError { key: "class", ..error.within(k) })?;
            }
        }
        let process = Process::Markov(MarkovSource::marked(classes.len(), batch)?);
        let class =
            |(name, service)| ClassSettings { name: Some(name), service, ..Default::default() };
        Ok(Self { process, count: 1, classes: classes.into_iter().map(class).collect() })
    }

    /// So many independent copies. With 0, the model leaves the source out.
    pub fn count(mut self, count: u64) -> Result<Self, ModelError> {
        check_range("count", count as f64, 0.0, limits::COPIES as f64)?;
        self.count = count;
        Ok(self)
    }

    /// Names the source's class. The classes of a marked source keep their own names.
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.classes[0].name.get_or_insert(name.into());
        self
    }

    /// Overrides the buffer's service time, for the classes that have none of their own.
    pub fn service(mut self, service: Distribution) -> Result<Self, ModelError> {
        check_duration("service", &service)?;
        for class in &mut self.classes {
            class.service.get_or_insert_with(|| service.clone());
        }
        Ok(self)
    }

    /// The priority of the classes that have none yet. The lower is served first.
    pub fn priority(self, priority: i64) -> Self {
        self.with_defaults(&ClassRules { priority: Some(priority), ..Default::default() })
    }

    /// The queue length from which packets are lost, for the classes that have none yet.
    pub fn capacity(self, capacity: u64) -> Result<Self, ModelError> {
        self.rules(&ClassRules { capacity: Some(capacity), ..Default::default() })
    }

    /// The longest waiting time that a packet accepts, for the classes that have none yet.
    pub fn patience(self, patience: Distribution) -> Self {
        self.with_defaults(&ClassRules { patience: Some(patience), ..Default::default() })
    }

    /// Gives each class those of `rules` that it does not have yet.
    pub fn rules(self, rules: &ClassRules) -> Result<Self, ModelError> {
        rules.check()?;
        Ok(self.with_defaults(rules))
    }

    /// Replaces the rules of one class of a marked source, by its index.
    pub fn class_rules(mut self, class: usize, rules: ClassRules) -> Result<Self, ModelError> {
        check_range("class", class as f64, 0.0, (self.classes.len() - 1) as f64)?;
        rules.check()?;
        self.classes[class].rules = rules;
        Ok(self)
    }

    fn with_defaults(mut self, rules: &ClassRules) -> Self {
        self.classes.iter_mut().for_each(|class| class.rules.fill(rules));
        self
    }
}
