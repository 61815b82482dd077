//! Figures of tails against their threshold.

use super::series::{Bundle, Track, family};
use crate::report::figure::{Axis, Figure, LINE_STYLES, Scale};
use crate::report::outline::{Outline, PointView, interest};
use crate::report::text::spread;
use crate::results::{Curve, Kind, Metric, Row, RowGroup, Statistic};

/// How far below the last estimate a figure goes on, to show where the exact curve is heading.
const BEYOND_ESTIMATES: f64 = 1e-2;
/// How many times as far as the last estimate it goes at most.
const WIDEST: f64 = 4.0;
/// A curve that goes on for this much more gets a second figure, of its whole length.
const WORTH_A_SECOND_FIGURE: f64 = 1e-6;
/// The relative width of a plain estimate's interval at which the rare estimate takes over.
const HANDOVER: f64 = 0.1;

fn along<'a>(curve: &Curve<'a>) -> Vec<(f64, &'a Row)> {
    curve.rows.iter().filter_map(|&row| Some((row.quantity.at?, row))).collect()
}

fn bundle<'a>(group: &RowGroup<'a>) -> Bundle<'a> {
    let (plain, rare): (Vec<&Curve<'a>>, Vec<_>) =
        group.of_kind(Kind::Estimate).partition(|curve| curve.method == "simulation");
    let mut plain: Vec<_> = plain.into_iter().flat_map(along).collect();
    let mut rare: Vec<_> =
        rare.into_iter().flat_map(along).filter(|(_, row)| row.status.is_none()).collect();
    rare.sort_by(|a, b| a.0.total_cmp(&b.0));
    // One handover, not the better estimate at each threshold, which would flicker between the two.
    let is_precise = |row: &Row| {
        row.status.is_none()
            && row
                .interval()
                .is_some_and(|(low, high)| 0.0 < high && high - low <= HANDOVER * row.value)
    };
    let last_precise = plain.iter().rfind(|(_, row)| is_precise(row)).map_or(-1.0, |&(x, _)| x);
    rare.retain(|&(x, _)| x >= last_precise);
    if let Some(&(handover, _)) = rare.first() {
        plain.retain(|&(x, _)| x <= handover);
    }
    Bundle {
        exact: group.of_kind(Kind::Exact).take(1).flat_map(along).collect(),
        estimates: [plain, rare].concat(),
        formulas: group
            .formulas()
            .map(|curve| Track { key: curve.key(), rows: along(curve) })
            .collect(),
    }
}

fn subject(group: &RowGroup<'_>) -> (String, String) {
    let words = group.metric.name().replace('_', " ");
    match group.class {
        Some(class) => (format!("{}-{class}", group.metric), format!("{words} for {class}")),
        None => (group.metric.to_string(), words),
    }
}

/// The part of the curves that a figure shows.
#[derive(Debug, Clone, Copy)]
struct Window {
    last: f64,
    floor: f64,
}

impl Window {
    /// The whole of the curves; the formulas decide only where there is nothing else.
    fn whole(bundles: &[&Bundle<'_>]) -> Option<Self> {
        let references = bundles.iter().flat_map(|bundle| bundle.references());
        let formulas = bundles
            .iter()
            .filter(|bundle| !bundle.has_reference())
            .flat_map(|bundle| &bundle.formulas);
        let rows: Vec<_> = references
            .chain(formulas.flat_map(|track| track.rows.iter().copied()))
            .filter(|(_, row)| row.value > 0.0)
            .collect();
        // A lone threshold far beyond the end of the curve must not flatten the rest.
        let deepest_estimate = rows
            .iter()
            .filter(|(_, row)| row.kind == Kind::Estimate)
            .map(|(_, row)| row.value)
            .fold(1e-30, f64::min);
        let floor = rows.iter().map(|(_, row)| row.value).reduce(f64::min)?.max(deepest_estimate);
        Self::down_to(floor, rows.into_iter())
    }

    /// The part in which the estimates lie, where they can be seen.
    fn near(bundles: &[&Bundle<'_>]) -> Option<Self> {
        let whole = Self::whole(bundles)?;
        let rows = || {
            bundles.iter().flat_map(|bundle| bundle.references()).filter(|(_, row)| row.value > 0.0)
        };
        let estimates = || rows().filter(|(_, row)| row.kind == Kind::Estimate);
        let Some(least) = estimates().map(|(_, row)| row.value).reduce(f64::min) else {
            return Some(whole);
        };
        // A tail that flattens would otherwise press the estimates against the axis.
        let reach = WIDEST * estimates().map(|(x, _)| x).fold(2.0, f64::max);
        Self::down_to(
            whole.floor.max(least * BEYOND_ESTIMATES),
            rows().filter(|&(x, _)| x <= reach),
        )
    }

    fn down_to<'a>(floor: f64, rows: impl Iterator<Item = (f64, &'a Row)>) -> Option<Self> {
        let floor = 10f64.powf((floor.log10() + 1e-9).floor());
        let last = rows.filter(|(_, row)| row.value >= floor).map(|(x, _)| x).reduce(f64::max)?;
        (last > 0.0).then_some(Self { last, floor })
    }

    fn figure(self, metric: Metric, name: String, title: String) -> Figure {
        let unit = match metric {
            Metric::Arrivals
            | Metric::SystemContent
            | Metric::QueueContent
            | Metric::Loss
            | Metric::LossInLossSlot
            | Metric::QueueAtArrival
            | Metric::ContentAtArrival => "packets",
            _ => "slots",
        };
        let x = Axis {
            label: format!("threshold x ({unit})"),
            scale: Scale::Whole,
            range: Some((0.0, self.last)),
        };
        let label = format!("P({} > x)", metric.name().replace('_', " "));
        let y = Axis { label, scale: Scale::Log, range: Some((self.floor, 1.0)) };
        Figure { name, title, x, y, series: Vec::new(), note: String::new() }
    }
}

/// The tail with its formulas and the figure of their errors; with `has_far`, the far tail too.
fn of_topic(group: &RowGroup<'_>, place: &str, has_far: bool) -> Vec<Figure> {
    let bundle = bundle(group);
    let (Some(near), Some(whole)) = (Window::near(&[&bundle]), Window::whole(&[&bundle])) else {
        return Vec::new();
    };
    let (name, words) = subject(group);
    let mut figures = Vec::new();
    let mut wants_far = has_far && whole.floor < WORTH_A_SECOND_FIGURE * near.floor;
    let lots = bundle.lots();
    for (index, &lot) in lots.iter().enumerate() {
        // The figure of all points, or of all classes, already has the bare curves.
        if lot.is_empty() && (!place.is_empty() || group.class.is_some()) {
            continue;
        }
        let is_apart = index > 0 && lot.iter().all(|track| track.key.0 != Kind::Claim);
        let (suffix, with) =
            if is_apart { ("-approximations", ", with approximations") } else { ("", "") };
        let mut draw = |window: Window, stem: &str, title: &str| {
            let title = format!("{title} of the {words}{place}");
            let mut figure =
                window.figure(group.metric, format!("{stem}-{name}{place}{suffix}"), title);
            let errors = bundle.errors(lot, &figure);
            figure.title += with;
            figures.push(Figure { series: bundle.overlay(lot), ..figure });
            figures.extend(errors);
        };
        draw(near, "tail", "Tail");
        if wants_far && (!lot.is_empty() || index + 1 == lots.len()) {
            draw(whole, "far-tail", "Far tail");
            wants_far = false;
        }
    }
    figures
}

fn of_family(
    metric: Metric,
    name: String,
    title: String,
    members: &[(String, &RowGroup<'_>)],
) -> Option<Figure> {
    let mut members: Vec<(String, Bundle<'_>)> =
        members.iter().map(|(label, group)| (label.clone(), bundle(group))).collect();
    members.retain(|(_, bundle)| bundle.has_reference());
    let window = Window::near(&members.iter().map(|(_, bundle)| bundle).collect::<Vec<_>>())
        .filter(|_| members.len() > 1)?;
    let (series, note) = family(&members);
    Some(Figure { series, note, ..window.figure(metric, name, title) })
}

fn by_class(view: &PointView<'_>, metric: Metric, place: &str) -> Option<Figure> {
    let tails = view
        .groups
        .iter()
        .filter(|group| group.metric == metric && group.statistic == Statistic::Ccdf);
    let members: Vec<_> =
        tails.filter_map(|group| Some((group.class?.to_owned(), group))).collect();
    let title = format!("Tail of the {} by class{place}", metric.name().replace('_', " "));
    of_family(
        metric,
        format!("tail-{metric}-by-class{place}"),
        title,
        &spread(&members, LINE_STYLES),
    )
}

/// The tails of `view` that deserve a figure, the most telling first.
fn featured<'a, 'b>(view: &'b PointView<'a>) -> Vec<&'b RowGroup<'a>> {
    let mut groups: Vec<_> = view
        .groups
        .iter()
        .filter(|group| group.statistic == Statistic::Ccdf && view.is_featured(group))
        .collect();
    groups.sort_by_key(|group| {
        let (is_unclaimed, _, rank, is_class) = interest(group);
        (is_unclaimed, rank, is_class)
    });
    groups
}

pub(super) fn of_point(view: &PointView<'_>) -> Vec<Figure> {
    let (mut figures, mut of_classes) = (Vec::new(), Vec::new());
    let groups = featured(view);
    for (index, group) in groups.iter().enumerate() {
        let is_claimed = group.of_kind(Kind::Claim).next().is_some();
        if group.class.is_none() || is_claimed {
            figures.extend(of_topic(group, "", index == 0 || is_claimed));
        } else if group.formulas().next().is_some() && group.metric == groups[0].metric {
            of_classes.extend(of_topic(group, "", false));
        }
        if group.class.is_none() {
            figures.extend(by_class(view, group.metric, ""));
        }
    }
    figures.extend(of_classes);
    figures
}

/// Each tail at several points in one figure; then, at a few points, the classes and the formulas.
pub(super) fn of_sweep(outline: &Outline<'_>) -> Vec<Figure> {
    let swept = &outline.results.swept;
    let views: Vec<&PointView<'_>> = outline.views.iter().collect();
    let views = spread(&views, if views.len() <= LINE_STYLES { LINE_STYLES } else { 5 });
    let mut figures = Vec::new();
    let groups = views.iter().map(|view| featured(view)).max_by_key(Vec::len).unwrap_or_default();
    for group in
        groups.iter().filter(|group| group.class.is_none() || group.metric.is_of_packets()).take(8)
    {
        let quantity = group.quantity(None);
        let members: Vec<_> = views
            .iter()
            .filter_map(|view| Some((view.point.label(swept), view.group(&quantity)?)))
            .collect();
        let (name, words) = subject(group);
        figures.extend(of_family(
            group.metric,
            format!("tail-{name}"),
            format!("Tail of the {words}"),
            &members,
        ));
    }
    for view in outline.sample(2) {
        let place = view.point.whereabouts(swept);
        let groups = featured(view);
        figures.extend(groups.first().and_then(|group| by_class(view, group.metric, &place)));
        let claimed =
            groups.iter().filter(|group| group.of_kind(Kind::Claim).next().is_some()).count();
        for group in
            groups.iter().filter(|group| group.formulas().next().is_some()).take(claimed.max(1))
        {
            figures.extend(of_topic(group, &place, false));
        }
    }
    figures
}
