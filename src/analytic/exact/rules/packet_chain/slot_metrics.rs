//! The rows of what is measured on slots: contents, losses and departures.

use super::super::super::law::Table;
use super::super::super::route::{Detail, losses};
use super::super::super::row_builder::{About, RowBuilder};
use super::super::super::{limits, poly};
use super::super::offered;
use super::listing::{Point, State, has_own_label, labelled};
use super::stationary::SteadyState;
use super::work;
use crate::model::Metric;

impl SteadyState<'_> {
    pub fn report(&self, rows: &mut RowBuilder) {
        for class in rows.classes() {
            self.report_at_arrival(class, rows);
            if class.is_none_or(|class| has_own_label(&self.slot.listing.labels, class)) {
                self.report_contents(class, rows);
                self.report_departures(class, rows);
            }
            if rows.wants_any(&[Metric::Loss, Metric::LossRatio, Metric::LossInLossSlot]) {
                self.report_loss(class, rows);
            }
        }
        if rows.wants(Metric::UnfinishedWork) {
            work::report(self, rows);
        }
        if self.slot.admission.marks_loss {
            self.report_loss_periods(rows);
        }
    }

    fn report_contents(&self, class: Option<usize>, rows: &mut RowBuilder) {
        let system = self.law_of(Point::OBSERVED, |state| state.count(labelled(class)), |_| 1.0);
        let queue =
            self.law_of(Point::OBSERVED, |state| state.queue.count(labelled(class)), |_| 1.0);
        rows.law(About::new(Metric::SystemContent, class), &Table::new(&system));
        rows.law(About::new(Metric::QueueContent, class), &Table::new(&queue));
        if rows.wants(Metric::AbandonmentRatio) {
            let ratio =
                self.leaving(Point::CLOSED, class) / offered(self.slot.listing.model, class);
            rows.mean(About::new(Metric::AbandonmentRatio, class), ratio);
        }
    }

    fn report_at_arrival(&self, class: Option<usize>, rows: &mut RowBuilder) {
        let rates = self.slot.admission.arrivals.rates(class);
        let rate = |state: &State| state.phase.map_or(0.0, |phase| rates[phase as usize]);
        let system = self.law_of(Point::OBSERVED, |state| state.count(|_| true), rate);
        let queue = self.law_of(Point::OBSERVED, |state| state.queue.len(), rate);
        rows.law(About::new(Metric::ContentAtArrival, class), &Table::new(&system));
        rows.law(About::new(Metric::QueueAtArrival, class), &Table::new(&queue));
    }

    fn report_loss(&self, class: Option<usize>, rows: &mut RowBuilder) {
        let (model, loss) = (self.slot.listing.model, self.loss(class));
        rows.mean(
            About::new(Metric::LossRatio, class),
            poly::moment(&loss) / offered(model, class),
        );
        match class {
            Some(_) => rows.law(About::new(Metric::Loss, class), &Table::new(&loss)),
            None => losses::report_loss(&loss, None, rows),
        }
    }

    fn report_loss_periods(&self, rows: &mut RowBuilder) {
        let is_clear = |_: &State, to: &State| to.point == Point::Closed { has_loss: false };
        let Some(mut runs) =
            rows.or_omit("loss_period and loss_free_period", self.gaps(Point::SERVED, is_clear))
        else {
            return;
        };
        let clear = poly::total(&runs);
        runs.p[0] = 0.0;
        let lossy = self.flow(Point::SERVED, |from, to| (!is_clear(from, to)).into());
        // Otherwise the buffer has a closed class in which every slot has loss, or none has.
        let all_end =
            limits::agree("the slots with loss", lossy, poly::moment(&runs), 1e6 * self.negligible);
        if all_end.is_err() || self.slot.listing.model.keeps_offsets() {
            let reason = "with periodic sources or constant overload such a period may never end";
            return rows.omit("loss_period and loss_free_period", reason);
        }
        let ends = poly::total(&runs);
        rows.law(About::new(Metric::LossPeriod, None).given(ends), &Table::new(&runs));
        rows.mean(About::new(Metric::LossFreePeriod, None).given(ends), clear / ends);
    }

    fn report_departures(&self, class: Option<usize>, rows: &mut RowBuilder) {
        if !rows.wants_of(Metric::Interdeparture, class) {
            return;
        }
        let departing =
            |from: &State, to: &State| from.count(labelled(class)) - to.count(labelled(class));
        let served = self.flow(Point::OBSERVED, departing);
        if !super::super::always_departs(class, served, rows) {
            return;
        }
        let about = About::new(Metric::Interdeparture, class)
            .given(served / offered(self.slot.listing.model, class));
        let gaps = rows
            .asks(about, Detail::Law)
            .then(|| self.gaps(Point::OBSERVED, |from, to| departing(from, to) > 0));
        let Some(mut gaps) =
            gaps.and_then(|gaps| rows.or_omit("the distribution of interdeparture", gaps))
        else {
            return rows.mean(about, 1.0 / served);
        };
        gaps.p.insert(
            0,
            self.flow(Point::OBSERVED, |from, to| departing(from, to).saturating_sub(1)),
        );
        rows.law(about, &Table::new(&gaps));
    }
}
