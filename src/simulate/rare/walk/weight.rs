//! The weight of a path: its true probability over that under the whole mixture, which is the
//! balance heuristic of Veach and Guibas. Only the components that last as long as the path count.

use super::mixture::Component;
use crate::simulate::rare::chain::Cohort;
use crate::simulate::rare::kernel::Crowd;

/// What a cohort did since the ratios were last brought up to date.
struct Visits {
    /// For each state, the slots that copies began in it, and the change in their number.
    states: Vec<(u64, i64)>,
    touched: Vec<usize>,
}

pub(super) struct Ledger {
    /// For each component, ln of its share times its likelihood ratio.
    ln_ratios: Vec<f64>,
    visits: Vec<Visits>,
    /// Slots of work drawn since the last update; each multiplies a ratio by exp(eta).
    pub work: u64,
    /// Packets that arrived less service times drawn; each multiplies a ratio by exp(theta).
    pub packets: i64,
}

impl Ledger {
    pub fn new(cohorts: &[Cohort]) -> Self {
        let visits = |cohort: &Cohort| Visits {
            states: vec![(0, 0); cohort.chain.states],
            touched: Vec::new(),
        };
        Self {
            ln_ratios: Vec::new(),
            visits: cohorts.iter().map(visits).collect(),
            work: 0,
            packets: 0,
        }
    }

    /// Begins a path whose copies were `first` at the end of the observed slot.
    pub fn open(&mut self, components: &[Component], first: &[Crowd]) {
        let ln_ratio = |component: &Component| {
            let starts = component.starts.iter().zip(first);
            component.ln_share
                + starts.map(|(start, crowd)| crowd.total(|i| start.ln_ratio[i])).sum::<f64>()
        };
        self.ln_ratios.clear();
        self.ln_ratios.extend(components.iter().map(ln_ratio));
        (self.work, self.packets) = (0, 0);
    }

    /// Notes the states in which a slot begins. `is_first` tells that an update came just before.
    #[inline]
    pub fn begin_slot(&mut self, crowds: &[Crowd], is_first: bool) {
        for (visits, crowd) in self.visits.iter_mut().zip(crowds) {
            for &(state, copies) in &crowd.0 {
                let (slots, change) = &mut visits.states[state as usize];
                if *slots == 0 {
                    visits.touched.push(state as usize);
                }
                *slots += u64::from(copies);
                *change -= if is_first { i64::from(copies) } else { 0 };
            }
        }
    }

    /// Adds the slots since the last update, which all lie in `block` and have led to `crowds`.
    pub fn update(&mut self, components: &[Component], block: usize, crowds: &[Crowd]) {
        self.ln_ratios.truncate(components.partition_point(|component| component.lifetime > block));
        let (work, packets) =
            (std::mem::take(&mut self.work) as f64, std::mem::take(&mut self.packets) as f64);
        for (ln_ratio, component) in self.ln_ratios.iter_mut().zip(components) {
            *ln_ratio += component.eta * work + component.theta * packets;
        }
        for (cohort, (visits, crowd)) in self.visits.iter_mut().zip(crowds).enumerate() {
            for &(state, copies) in &crowd.0 {
                let (slots, change) = &mut visits.states[state as usize];
                if *slots == 0 {
                    visits.touched.push(state as usize);
                }
                *change += i64::from(copies);
            }
            for (ln_ratio, component) in self.ln_ratios.iter_mut().zip(components) {
                let kernel = &component.kernels(block)[cohort];
                for &state in &visits.touched {
                    let (slots, change) = visits.states[state];
                    *ln_ratio += change as f64 * kernel.ln_h[state]
                        - slots as i64 as f64 * kernel.ln_growth[state];
                }
            }
            visits.touched.drain(..).for_each(|state| visits.states[state] = (0, 0));
        }
    }

    /// The endless component, which is the first, has had an even chance to stop.
    pub fn halve_endless(&mut self) {
        self.ln_ratios[0] -= std::f64::consts::LN_2;
    }

    pub fn weight(&self) -> f64 {
        let top = self.ln_ratios.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        // Terms below e^-25 of the largest change the weight by less than 1e-8 together.
        let others =
            self.ln_ratios.iter().map(|ln_ratio| ln_ratio - top).filter(|gap| *gap > -25.0);
        libm::exp(-top) / others.map(libm::exp).sum::<f64>()
    }
}
