//! What a model's traffic amounts to: moments and growth rates.
//!
//! A *weight* gives the cumulants of what one packet of each class counts for: the constant 1 to
//! count packets, its service time to count work.

use super::{Distribution, Emission, Feature, Features, MarkovSource, Model, Process, Source};
use crate::math::cumulants::Cumulants;
use crate::math::roots::positive_zero;

impl Source {
    /// The mean packets in a slot for each of the source's classes, over all copies.
    pub(crate) fn class_rates(&self) -> Vec<f64> {
        let classes = 0..self.classes.len();
        let rate = |class| {
            let weight: Vec<_> =
                classes.clone().map(|k| Cumulants::constant(f64::from(k == class))).collect();
            match &self.process {
                Process::Train(train) => {
                    train.starts.slot_cumulants(&weight).mean
                        * train.length.mean()
                        * self.count as f64
                }
                _ => self.slot_cumulants(&weight).mean,
            }
        };
        classes.clone().map(rate).collect()
    }

    /// Of the weight in one slot, over all copies. An unknown cumulant is NaN.
    pub(crate) fn slot_cumulants(&self, weight: &[Cumulants]) -> Cumulants {
        let copy = match &self.process {
            Process::Markov(chain) => chain.slot_cumulants(weight),
            Process::OnOff(onoff) => onoff.slot_cumulants(weight[0]),
            Process::Train(train) => train.slot_cumulants(weight[0]),
            Process::Trace(trace) => trace.cumulants.compound(weight[0]),
        };
        copy * self.count as f64
    }

    /// Per slot, of the weight in a long time, over all copies. An unknown cumulant is NaN.
    pub(crate) fn long_run_cumulants(&self, weight: &[Cumulants]) -> Cumulants {
        let copy = match &self.process {
            Process::Markov(chain) => chain.long_run_cumulants(weight),
            Process::OnOff(onoff) => onoff.long_run_cumulants(weight[0]),
            Process::Train(train) => {
                train.starts.long_run_cumulants(&[train.length.cumulants().compound(weight[0])])
            }
            Process::Trace(trace) => Cumulants {
                mean: trace.cumulants.mean * weight[0].mean,
                variance: f64::NAN,
                third: f64::NAN,
            },
        };
        copy * self.count as f64
    }

    /// Per slot and over all copies, ln E[exp(sum of `theta[k]` over the packets of a long time)],
    /// with k each packet's class within the source. Infinite where it diverges, and for a trace.
    pub(crate) fn ln_growth(&self, theta: &[f64]) -> f64 {
        let copy = match &self.process {
            Process::Markov(chain) => chain.ln_growth(theta),
            Process::OnOff(onoff) => onoff.ln_growth(theta[0]),
            Process::Train(train) => train.starts.ln_growth(&[train.length.ln_pgf(theta[0])]),
            Process::Trace(_) => f64::INFINITY,
        };
        copy * self.count as f64
    }

    /// The length of the cycle in which a copy keeps its offset for ever; 1 if there is none.
    pub(crate) fn period(&self) -> u64 {
        match &self.process {
            Process::Markov(chain) => chain.period,
            Process::OnOff(onoff) => onoff.period(),
            Process::Train(train) => train.starts.period,
            Process::Trace(_) => 1,
        }
    }

    /// Slots that a copy remembers its past.
    pub(crate) fn time_scale(&self) -> f64 {
        match &self.process {
            Process::Markov(chain) => chain.relaxation_time.max((chain.period - 1) as f64),
            Process::OnOff(onoff) => onoff.time_scale(),
            Process::Train(train) => train.starts.relaxation_time.max(train.length.time_scale()),
            Process::Trace(_) => 0.0,
        }
    }

    /// The distributions that say how much comes at once or in one burst.
    pub(super) fn burst_laws(&self) -> Vec<&Distribution> {
        fn batches(chain: &MarkovSource) -> impl Iterator<Item = &Distribution> {
            chain.moves.iter().filter_map(|step| match &step.emission {
                Emission::Batch(batch) => Some(batch),
                Emission::Packets(_) => None,
            })
        }
        match &self.process {
            Process::Markov(chain) => batches(chain).collect(),
            Process::OnOff(onoff) => vec![&onoff.on, &onoff.batch],
            Process::Train(train) => batches(&train.starts).chain([&train.length]).collect(),
            Process::Trace(_) => Vec::new(),
        }
    }
}

impl Model {
    fn packet_weights(&self) -> Vec<Cumulants> {
        vec![Cumulants::constant(1.0); self.classes().len()]
    }

    /// Of the packets offered in one slot.
    pub(crate) fn arrival_cumulants(&self) -> Cumulants {
        let weight = self.packet_weights();
        self.sources().map(|(source, classes)| source.slot_cumulants(&weight[classes])).sum()
    }

    /// Per slot, of the weight offered in a long time.
    pub(crate) fn long_run_cumulants(&self, weight: &[Cumulants]) -> Cumulants {
        self.sources().map(|(source, classes)| source.long_run_cumulants(&weight[classes])).sum()
    }

    /// The long-run variance of the arrivals per slot, over their variance in one slot: 1 for
    /// independent slots. `None` where either does not exist.
    pub fn burst_factor(&self) -> Option<f64> {
        let factor = self.long_run_cumulants(&self.packet_weights()).variance
            / self.arrival_cumulants().variance;
        factor.is_finite().then_some(factor)
    }

    /// As [`burst_factor`](Self::burst_factor), for the third central moment. `None` for trains too.
    pub fn skew_factor(&self) -> Option<f64> {
        let slot = self.arrival_cumulants();
        let factor = self.long_run_cumulants(&self.packet_weights()).third / slot.third;
        (factor.is_finite() && slot.third.abs() > 1e-12 * slot.variance).then_some(factor)
    }

    /// Per slot, ln E[exp(sum of `theta[k]` over the packets of a long time)], with k each one's class.
    pub(crate) fn ln_growth(&self, theta: &[f64]) -> f64 {
        self.sources().map(|(source, classes)| source.ln_growth(&theta[classes])).sum()
    }

    /// Per slot, ln E[exp(theta (work offered in a long time))].
    pub(crate) fn ln_work_growth(&self, theta: f64) -> f64 {
        self.ln_growth(
            &self.classes().iter().map(|class| class.service.ln_pgf(theta)).collect::<Vec<_>>(),
        )
    }

    /// The positive theta at which the work offered grows as fast as the servers remove it: in an
    /// unlimited buffer the tail of the unfinished work falls like exp(-theta x). `None` for heavy
    /// tails, from load 1 on, and where the work cannot build up without bound.
    pub(crate) fn work_decay_rate(&self) -> Option<f64> {
        let servers = self.buffer().servers as f64;
        // The margin keeps rounding from passing for a zero when the peak rate equals the capacity.
        let excess = |theta: f64| self.ln_work_growth(theta) - servers * theta * (1.0 + 1e-14);
        (self.load() < 1.0).then(|| positive_zero(200.0, excess)).flatten()
    }

    /// The dominant pole of the pgf of the queue content in an unlimited buffer, whose tail falls like
    /// its powers. `None` where there is none, where classes differ in service time, and under
    /// the rules that change the content: preemption, varying servers, patience and limits by class.
    pub fn dominant_pole(&self) -> Option<f64> {
        use Feature::*;
        const SUPPORTS: Features = Features::TRAFFIC.with(&[
            SeveralServers,
            LongService,
            RandomService,
            Periodic,
            Capacity,
            SystemCapacity,
            Lcfs,
            Priorities,
        ]);
        SUPPORTS.check(self).ok()?;
        Some(libm::exp(self.common_service()?.ln_pgf(self.work_decay_rate()?)))
            .filter(|pole| pole.is_finite())
    }

    /// The least exponent of a heavy tail among batches, on periods, trains, service times and stops of
    /// the servers; infinite if there is none.
    pub(crate) fn tail_exponent(&self) -> f64 {
        let services = self.classes().iter().map(|class| &class.service);
        self.sources()
            .flat_map(|(source, _)| source.burst_laws())
            .chain(services)
            .chain(self.buffer().available.iter().filter_map(|source| match &source.process {
                Process::OnOff(onoff) => Some(&onoff.off),
                _ => None,
            }))
            .map(Distribution::tail_exponent)
            .fold(f64::INFINITY, f64::min)
    }

    /// Whether one long run cannot show the steady state, because several periodic copies keep the
    /// offsets with which they began.
    pub(crate) fn keeps_offsets(&self) -> bool {
        let periodic = self.processes().filter(|source| source.period() > 1);
        periodic.map(|source| source.count).sum::<u64>() > 1
    }

    /// The sources, and the process of the working servers.
    pub(crate) fn processes(&self) -> impl Iterator<Item = &Source> {
        self.sources().map(|(source, _)| source).chain(&self.buffer().available)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Buffer;

    fn model(source: Source) -> Model {
        Model::new(Buffer::default(), vec![source]).unwrap()
    }

    fn duration(mean: f64) -> Distribution {
        Distribution::geometric(mean - 1.0).unwrap().shifted(1).unwrap()
    }

    fn assert_close(a: Option<f64>, b: f64) {
        assert!((a.unwrap() / b - 1.0).abs() < 1e-9, "{a:?} against {b}");
    }

    #[test]
    fn an_ibp_has_the_factors_it_was_given() {
        let model = model(Source::ibp(0.05, 10.0, 14.0).unwrap().count(16).unwrap());
        assert_close(Some(model.load()), 0.8);
        assert_close(model.burst_factor(), 10.0);
        assert_close(model.skew_factor(), 14.0);
    }

    #[test]
    fn geometric_periods_match_their_markov_chain() {
        let batch = Distribution::poisson(1.5).unwrap();
        let onoff = model(Source::onoff(duration(4.0), duration(10.0), batch.clone()).unwrap());
        let chain = model(
            Source::modulated(
                &[vec![0.75, 0.25], vec![0.1, 0.9]],
                &[batch, Distribution::constant(0)],
            )
            .unwrap(),
        );
        for figure in [Model::burst_factor, Model::skew_factor, Model::dominant_pole] {
            assert_close(figure(&onoff), figure(&chain).unwrap());
        }
    }

    #[test]
    fn the_pole_of_geometric_batches_is_the_inverse_load() {
        assert_close(
            model(Source::iid(Distribution::geometric(0.8).unwrap())).dominant_pole(),
            1.25,
        );
        assert_eq!(model(Source::iid(Distribution::bernoulli(0.8).unwrap())).dominant_pole(), None);
        assert_eq!(model(Source::iid(Distribution::zeta(3.5).unwrap())).dominant_pole(), None);
    }

    #[test]
    fn a_cycle_has_a_pole_only_if_its_queue_can_grow() {
        let cycle: Vec<Vec<f64>> =
            (0..4).map(|i| (0..4).map(|j| f64::from(j == (i + 1) % 4)).collect()).collect();
        let pole = |batch, servers, noise| {
            let batches = [batch, 0, 0, 0].map(Distribution::constant);
            let sources = vec![
                Source::modulated(&cycle, &batches).unwrap(),
                Source::iid(Distribution::poisson(noise).unwrap()),
            ];
            Model::new(Buffer { servers, ..Buffer::default() }, sources).unwrap().dominant_pole()
        };
        assert_eq!(pole(5, 2, 0.0), None);
        // The cycle takes 1,250 servers in the long run, so the pole solves 0.1 (z - 1) = 750 ln z.
        let z = pole(5000, 2000, 0.1).unwrap();
        assert_close(Some(0.1 * (z - 1.0)), 750.0 * z.ln());
    }

    #[test]
    fn trains_of_two_slots_add_two_correlated_starts() {
        let starts = [Distribution::constant(1), Distribution::constant(0)];
        let source = Source::train_in_environment(
            &[vec![0.7, 0.3], vec![0.1, 0.9]],
            &starts,
            Distribution::constant(2),
        );
        assert_close(
            Some(model(source.unwrap()).arrival_cumulants().variance),
            2.0 * 0.25 * 0.75 * 1.6,
        );
    }
}
