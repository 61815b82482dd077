//! How long a model remembers its past, which sets the warm-up.

use super::{Class, Distribution, Model, Source};
use crate::math::cumulants::Cumulants;
use crate::math::gcd;
use crate::math::roots::positive_zero;

impl Model {
    /// The slowest time scale in slots: the longest memory of a source, a service time or the queue.
    pub fn time_scale(&self) -> f64 {
        let sources = self.processes().map(Source::time_scale);
        let services = self.classes().iter().map(|class| class.service.time_scale());
        sources.chain(services).fold(self.queue_time_scale(), f64::max).max(1.0)
    }

    /// Slots for which an overloaded buffer's servers keep their offsets from one another, or from a periodic
    /// source; 0 if they have none to keep. An offset changes when its server idles, which behind a full queue
    /// is exponentially rare, and by diffusion, unless all service times share a factor.
    pub(crate) fn stagger_time(&self) -> f64 {
        let has_offsets =
            self.buffer().servers > 1 || self.processes().any(|source| source.period() > 1);
        let places = self.buffer().capacity.or(self.buffer().system_capacity);
        let Some(capacity) = places.filter(|_| has_offsets && self.load() > 1.0) else {
            return 0.0;
        };
        let classes = || self.classes().iter().filter(|class| class.rate > 0.0);
        let factor = classes()
            .fold(0, |factor, class| gcd(factor, gcd(class.service.span(), class.service.min())));
        let service = Cumulants::mixture(
            classes().map(|class| (class.rate / self.arrival_rate(), class.service.cumulants())),
        );
        let diffusion = match factor {
            1 if service.mean < 1.5 => return 0.0,
            1 => service.mean.powi(3) / (2.0 * std::f64::consts::PI.powi(2) * service.variance),
            _ => f64::INFINITY,
        };
        let (servers, room) = (self.buffer().servers as f64, capacity as f64 * service.mean);
        let decay = positive_zero(200.0, |theta| {
            self.ln_work_growth(-theta) + servers * theta * (1.0 - 1e-14)
        });
        decay
            .map_or(f64::INFINITY, |decay| self.time_scale() * libm::exp(decay * room))
            .min(diffusion)
    }

    /// The relaxation time of the queue: of all traffic in the room that the limits leave it, or of the
    /// classes that nothing limits.
    fn queue_time_scale(&self) -> f64 {
        let (buffer, working) = (self.buffer(), self.mean_working_servers());
        let room = |places: u64| {
            (places as f64 + buffer.servers as f64) * working * self.load() / self.arrival_rate()
        };
        if let Some(places) = buffer.capacity.or(buffer.system_capacity) {
            return self.relaxation_time(|_| true, Some(room(places)));
        }
        let rooms = self.classes().iter().filter_map(|class| {
            let waited =
                class.patience.as_ref().map(|patience| working * (1.0 + patience.time_scale()));
            waited.into_iter().chain(class.capacity.map(room)).reduce(f64::min)
        });
        let limited = rooms.reduce(f64::max).map(|room| self.relaxation_time(|_| true, Some(room)));
        let unlimited = (self.classes().iter().any(|class| self.may_pile_up(class)))
            .then(|| self.relaxation_time(|class| self.may_pile_up(class), None));
        limited.into_iter().chain(unlimited).fold(0.0, f64::max)
    }

    /// Of the reflected Brownian motion with the drift and variance of the `chosen` classes' work, which
    /// cannot exceed `room`.
    fn relaxation_time(&self, chosen: impl Fn(&Class) -> bool, room: Option<f64>) -> f64 {
        let weight = |class: &Class| match chosen(class) {
            true => class.service.cumulants(),
            false => Cumulants::default(),
        };
        let weight: Vec<Cumulants> = self.classes().iter().map(weight).collect();
        let work: f64 = self.classes().iter().filter(|class| chosen(class)).map(Class::work).sum();
        let servers = self.mean_working_servers();
        let load = work / servers;
        let stops = self.buffer().available.as_ref().map_or(0.0, |available| {
            available.long_run_cumulants(&[Cumulants::constant(1.0)]).variance
        });
        let mut variance = self.long_run_cumulants(&weight).variance + stops;
        if !variance.is_finite() {
            let longest = (self.processes().flat_map(Source::burst_laws))
                .chain(self.classes().iter().map(|class| &class.service));
            variance = servers * load * longest.map(Distribution::time_scale).fold(1.0, f64::max);
        }
        let mut drift = servers * (load - 1.0);
        if let Some(channel) = self.channel() {
            // A channel serves at about its clearing rate, with a Poisson-like spread. Free access can
            // carry a little more than that rate, hence the floor.
            let rate = channel.clearing_rate();
            (drift, variance) = ((rate - load).max(0.01 * rate), variance + rate);
        }
        let unlimited = 2.0 * variance / (drift * drift);
        let Some(room) = room else { return unlimited };
        let crossing = 2.0 * room * room / (std::f64::consts::PI.powi(2) * variance);
        if drift < 0.0 {
            return unlimited.min(crossing);
        }
        // Above load 1 the queue must first fill; at load 1 without randomness nothing changes.
        Some((room / drift + unlimited).min(crossing))
            .filter(|slots| slots.is_finite())
            .unwrap_or(room)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Buffer;

    #[test]
    fn the_stagger_of_overloaded_servers_lasts_longer_the_less_their_service_varies() {
        let time = |servers, min, max| {
            let service = Distribution::uniform(min, max).unwrap();
            let buffer = Buffer { servers, capacity: Some(50), service, ..Buffer::default() };
            Model::new(buffer, vec![Source::iid(Distribution::poisson(0.05).unwrap())])
                .unwrap()
                .stagger_time()
        };
        assert_eq!((time(1, 100, 100), time(8, 100, 100)), (0.0, 0.0));
        assert!(
            time(2, 1, 199) < 100.0
                && (1e4..1e6).contains(&time(2, 99, 101))
                && time(2, 100, 100) > 1e12
        );
    }
}
