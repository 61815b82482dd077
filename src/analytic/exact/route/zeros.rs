//! Metrics that the model's structure makes 0, where no other route has solved the model.

use super::super::law::Table;
use super::super::row_builder::About;
use super::{Coverage, Detail, Route};
use crate::math::pmf::Pmf;
use crate::model::{Feature, Features};

pub const ROUTE: Route = Route {
    method: "structure of the model",
    supports: Features::TRAFFIC.with(&[
        Feature::Channel,
        Feature::Priorities,
        Feature::Preemption,
        Feature::VaryingServers,
        Feature::Patience,
        Feature::ClassCapacity,
        Feature::SystemCapacity,
        Feature::Lcfs,
        Feature::HeavyTail,
        Feature::Overload,
        Feature::Capacity,
        Feature::ServiceByClass,
        Feature::RandomService,
        Feature::LongService,
        Feature::SeveralServers,
        Feature::Periodic,
    ]),
    gives: |model, item| match model.support(item.metric, item.class).is_zero() {
        true => Coverage::Given,
        false => Coverage::Unrelated,
    },
    cost: |_| Ok(0.0),
    solve: |problem, rows| {
        let zero = Table::new(&Pmf::constant(0));
        for items in problem.items.chunk_by(|a, b| (a.metric, a.class) == (b.metric, b.class)) {
            let about = About::new(items[0].metric, items[0].class);
            match items[items.len() - 1].detail {
                Detail::Mean => rows.mean(about, 0.0),
                Detail::Law => rows.law(about, &zero),
            }
        }
        Ok(())
    },
};
