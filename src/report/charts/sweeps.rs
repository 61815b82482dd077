//! Figures of one quantity against a swept parameter.

use std::collections::{BTreeMap, BTreeSet};

use super::series::{Bundle, Track, family};
use crate::report::figure::{Axis, Figure, LINE_STYLES, Scale};
use crate::report::outline::{Outline, PointView};
use crate::report::text::spread;
use crate::results::{Kind, Metric, Point, Quantity, Results, Row, Statistic};

const MOST_QUANTITIES: usize = 6;
/// More points than a figure has pixels add nothing to it.
const MOST_POINTS: usize = 400;

/// The points that differ only in the parameter on the horizontal axis, in its order.
struct Slice<'a> {
    label: String,
    views: Vec<(f64, &'a PointView<'a>)>,
}

pub(super) fn figures(outline: &Outline<'_>) -> Vec<Figure> {
    let swept = &outline.results.swept;
    let values = |name: &String| -> BTreeSet<u64> {
        outline
            .views
            .iter()
            .filter_map(|view| view.point.params.get(name))
            .map(|value| value.to_bits())
            .collect()
    };
    let widest = swept.iter().rev().max_by_key(|name| values(name).len());
    let Some(parameter) = widest.filter(|name| !values(name).is_empty()) else {
        return Vec::new();
    };
    let others: Vec<String> = swept.iter().filter(|&name| name != parameter).cloned().collect();
    let slices = slices(outline, parameter, &others);
    let x = horizontal(parameter, values(parameter).into_iter().map(f64::from_bits).collect());

    let mut figures = Vec::new();
    for quantity in outline.followed().iter().take(MOST_QUANTITIES) {
        let blank = |bundles: &[&Bundle<'_>], place: &str| {
            let words = quantity.to_string().replace('_', " ");
            let at = quantity
                .at
                .map(|at| format!("-{}", crate::results::words::brief(at, 15)))
                .unwrap_or_default();
            let class =
                quantity.class.as_ref().map(|class| format!("-{class}")).unwrap_or_default();
            Figure {
                name: format!(
                    "sweep-{}{class}-{}{at}{place}",
                    quantity.metric,
                    quantity.statistic.name()
                ),
                title: format!(
                    "{}{} against {parameter}{place}",
                    words[..1].to_uppercase(),
                    &words[1..]
                ),
                x: x.clone(),
                y: vertical(quantity, bundles),
                series: Vec::new(),
                note: String::new(),
            }
        };
        let of_family = |members: Vec<(String, Bundle<'_>)>, place: &str| {
            let (series, note) = family(&members);
            let bundles: Vec<_> = members.iter().map(|(_, bundle)| bundle).collect();
            (members.len() > 1).then(|| Figure { series, note, ..blank(&bundles, place) })
        };
        let members = spread(&slices.iter().collect::<Vec<_>>(), LINE_STYLES)
            .into_iter()
            .map(|slice| (slice.label.clone(), bundle(slice, quantity)));
        figures.extend(of_family(members.collect(), ""));
        // A family has no room for formulas, so they get figures of their own.
        let is_claimed = |slice: &Slice<'_>| {
            bundle(slice, quantity).formulas.iter().any(|track| track.key.0 == Kind::Claim)
        };
        let shown = if slices.iter().take(1).any(is_claimed) { 3 } else { 1 };
        for slice in spread(&slices.iter().rev().collect::<Vec<_>>(), shown) {
            let bundle = bundle(slice, quantity);
            let place =
                if slices.len() > 1 { format!(" at {}", slice.label) } else { String::new() };
            for lot in bundle
                .lots()
                .into_iter()
                .filter(|lot| !lot.is_empty() || (slices.len() == 1 && bundle.formulas.is_empty()))
            {
                let mut figure =
                    Figure { series: bundle.overlay(lot), ..blank(&[&bundle], &place) };
                if is_claimed(slice) && lot.iter().all(|track| track.key.0 != Kind::Claim) {
                    figure.name += "-approximations";
                }
                let errors = bundle.errors(lot, &figure);
                figures.extend([Some(figure), errors].into_iter().flatten());
            }
        }
        if let ([slice], None, Some(model)) =
            (slices.as_slice(), &quantity.class, &outline.views[0].point.model)
        {
            let of_class =
                |class: String| (class.clone(), bundle(slice, &quantity.clone().of(Some(&class))));
            let members = spread(&model.classes, LINE_STYLES)
                .into_iter()
                .map(of_class)
                .filter(|(_, bundle)| bundle.has_reference());
            figures.extend(of_family(members.collect(), " by class"));
        }
    }
    figures
}

/// The mean waits and delays in seconds, for the points that give the length of their slot.
pub(super) fn in_seconds(results: &Results) -> Vec<Figure> {
    let scaled = |point: &Point| {
        let slot = point.slot_seconds?;
        let is_time = |row: &&Row| {
            row.quantity.statistic == Statistic::Mean
                && matches!(row.quantity.metric, Metric::WaitingTime | Metric::Delay)
        };
        let scale = |row: &Row| Row {
            value: slot * row.value,
            low: row.low.map(|low| slot * low),
            high: row.high.map(|high| slot * high),
            ..row.clone()
        };
        let rows = point.rows.iter().filter(is_time).map(scale).collect();
        Some(Point {
            params: point.params.clone(),
            model: point.model.clone(),
            rows,
            ..Point::default()
        })
    };
    let points = results.points.iter().filter_map(scaled).collect();
    let results = Results { swept: results.swept.clone(), points, ..Results::default() };
    let mut figures = figures(&Outline::new(&results));
    figures.retain(|figure| !figure.name.starts_with("error-"));
    for figure in &mut figures {
        figure.name += "-seconds";
        figure.y.label += " (seconds)";
    }
    figures
}

fn slices<'a>(outline: &'a Outline<'a>, parameter: &String, others: &[String]) -> Vec<Slice<'a>> {
    let mut slices: Vec<Slice<'a>> = Vec::new();
    let mut places = BTreeMap::new();
    for view in &outline.views {
        let label = view.point.label(others);
        let place = *places.entry(label.clone()).or_insert(slices.len());
        if place == slices.len() {
            slices.push(Slice { label, views: Vec::new() });
        }
        slices[place].views.extend(view.point.params.get(parameter).map(|&x| (x, view)));
    }
    for slice in &mut slices {
        slice.views.sort_by(|a, b| a.0.total_cmp(&b.0));
        slice.views = spread(&slice.views, MOST_POINTS);
    }
    slices
}

fn bundle<'a>(slice: &Slice<'a>, quantity: &Quantity) -> Bundle<'a> {
    let mut bundle = Bundle::default();
    for (x, group) in slice.views.iter().filter_map(|&(x, view)| Some((x, view.group(quantity)?))) {
        bundle.exact.extend(group.exact(quantity.at).map(|row| (x, row)));
        bundle.estimates.extend(group.estimate(quantity.at).map(|row| (x, row)));
        for (key, row) in
            group.formulas().filter_map(|curve| Some((curve.key(), curve.row(quantity.at)?)))
        {
            match bundle.formulas.iter_mut().find(|track| track.key == key) {
                Some(track) => track.rows.push((x, row)),
                None => bundle.formulas.push(Track { key, rows: vec![(x, row)] }),
            }
        }
    }
    bundle
}

/// A log axis suits values that grow by factors: most of them then lie near the start.
fn horizontal(parameter: &str, mut values: Vec<f64>) -> Axis {
    values.sort_by(f64::total_cmp);
    let (least, median, most) =
        (values[0], values[(values.len() - 1) / 2], values[values.len() - 1]);
    let scale = match () {
        _ if least > 0.0 && most >= 30.0 * least && median < 0.25 * most => Scale::Log,
        _ if values.iter().all(|value| value.fract() == 0.0) => Scale::Whole,
        _ => Scale::Linear,
    };
    Axis { range: Some((least, most)), ..Axis::new(parameter, scale) }
}

/// The axis follows the true values, so that a wild formula leaves the frame instead of flattening them.
fn vertical(quantity: &Quantity, bundles: &[&Bundle<'_>]) -> Axis {
    let formulas = || {
        bundles
            .iter()
            .flat_map(|bundle| &bundle.formulas)
            .flat_map(|track| &track.rows)
            .map(|(_, row)| row.value)
    };
    let ends = |row: &Row| [row.value, row.high.unwrap_or(row.value)];
    let mut values: Vec<f64> = bundles
        .iter()
        .flat_map(|bundle| bundle.references())
        .flat_map(|(_, row)| ends(row))
        .collect();
    if values.is_empty() {
        values.extend(formulas());
    }
    let (least, most) = (
        values.iter().copied().filter(|&value| value > 0.0).fold(f64::INFINITY, f64::min),
        values.iter().copied().fold(0.0, f64::max),
    );
    let is_probability = quantity.statistic == Statistic::Ccdf || quantity.metric.is_ratio();
    let label = Quantity { class: None, ..quantity.clone() }.to_string().replace('_', " ");
    if most > least * if is_probability { 10.0 } else { 100.0 } {
        let near = || formulas().filter(|value| (least / 100.0..most * 100.0).contains(value));
        let top = near().fold(most, f64::max);
        let range = (
            near().fold(least, f64::min).max(1e-100_f64.min(most / 1e3)),
            if is_probability { top.min(1.0) } else { top },
        );
        Axis { label, scale: Scale::Log, range: Some(range) }
    } else {
        Axis {
            label,
            scale: Scale::Linear,
            range: Some((0.0, formulas().filter(|&value| value < 1.5 * most).fold(most, f64::max))),
        }
    }
}
