//! The packets offered in a slot. The sources are independent, so this needs no common chain.

use super::super::law::{Moments, Table};
use super::super::limits::{self, Refusal};
use super::super::phase_type::table;
use super::super::poly;
use super::super::row_builder::{About, RowBuilder};
use super::super::traffic::Group;
use super::{Coverage, Problem, Route, zeros};
use crate::math::cumulants::Cumulants;
use crate::math::pmf::Pmf;
use crate::model::{Metric, Model, Process};

pub const ROUTE: Route = Route {
    method: "generating functions",
    // No rule of service changes what is offered.
    supports: zeros::ROUTE.supports,
    gives: |_, item| match item.metric {
        Metric::Arrivals => Coverage::Given,
        _ => Coverage::Unrelated,
    },
    cost: |_| Ok(0.0),
    solve,
};

fn solve(problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let &Problem { model, negligible, .. } = problem;
    for class in rows.classes() {
        let about = About::new(Metric::Arrivals, class);
        match rows.or_omit("the distribution of arrivals", law(model, class, negligible)) {
            Some(law) => rows.law(about, &Table::new(&law)),
            None => report_moments(class, about, rows),
        }
    }
    Ok(())
}

fn counts(class: Option<usize>, index: usize) -> bool {
    class.is_none_or(|class| class == index)
}

fn law(model: &Model, class: Option<usize>, negligible: f64) -> Result<Pmf, Refusal> {
    let mut sum = Pmf::constant(0);
    for (source, classes) in
        model.sources().filter(|(_, classes)| classes.clone().any(|index| counts(class, index)))
    {
        let floor = 1e-3 * negligible / source.count as f64;
        let (mut one, mut copies) = (poly::zero(), source.count);
        if let Process::OnOff(on_off) = &source.process {
            poly::add(&mut one, on_off.activity(), &table(&on_off.batch, floor, "a batch")?);
            poly::add(
                &mut one,
                on_off.off.mean() / (on_off.on.mean() + on_off.off.mean()),
                &Pmf::constant(0),
            );
        } else {
            let weights: Vec<_> =
                classes.clone().map(|index| Pmf::constant(counts(class, index).into())).collect();
            let group = Group::of(source, classes, negligible)?;
            let by_state = group.chain.by_state(&group.chain.laws(&weights, floor)?);
            by_state
                .iter()
                .zip(&group.chain.stationary)
                .for_each(|(law, &p)| poly::add(&mut one, p, law));
            copies = group.copies;
        }
        let own = one.p.len() as f64 + 30.0 * (copies as f64 * poly::variance(&one)).sqrt();
        let work = 100.0 * own * (sum.p.len() as f64 + own * (copies as f64).log2());
        limits::check_cost(work, own, || format!("up to {own:.0} different numbers of packets"))?;
        sum = poly::product(&sum, &one.power(copies, floor), floor);
    }
    Ok(sum)
}

fn report_moments(class: Option<usize>, about: About, rows: &mut RowBuilder) {
    let model = rows.model;
    let weights: Vec<_> = (0..model.classes().len())
        .map(|index| Cumulants::constant(counts(class, index).into()))
        .collect();
    let sources =
        model.sources().filter(|(_, classes)| classes.clone().any(|index| counts(class, index)));
    let all: Cumulants =
        sources.clone().map(|(source, classes)| source.slot_cumulants(&weights[classes])).sum();
    // The variance of trains is a sum that the model cuts short.
    if sources.clone().any(|(source, _)| matches!(source.process, Process::Train(_))) {
        rows.mean(about, all.mean);
    } else {
        rows.moments(about, Moments { mean: all.mean, variance: Some(all.variance) });
    }
}
