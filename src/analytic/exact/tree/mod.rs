//! The stack (tree) algorithm on a shared channel. `docs/random-access.md` has the methods.
//!
//! [`free`] and [`blocked`] solve the two kinds of access. Both drop the packets of a collision beyond
//! some size, which they raise until a negligible share of the slots reach it.

mod blocked;
mod budget;
mod free;
mod scaling;
mod split;
mod throughput;

pub(crate) use throughput::{Stability, channel_stability};

use super::law::{Law, Table};
use super::limits::{self, Refusal};
use super::route::{Coverage, Detail, Item, Problem, Route};
use super::row_builder::{About, RowBuilder};
use super::traffic::Traffic;
use crate::math::MatrixPoly;
use crate::math::pmf::Pmf;
use crate::model::{Access, Channel, Feature, Features, Metric, Model};
use crate::results::{Kind, Quantity, Row, Side};
use budget::Budget;

const METHOD: &str = "collision tree";

/// The operations that go into a tail deeper than the quantiles need: about a second.
const QUICK: f64 = 4e10;

const SUPPORTS: Features =
    Features::TRAFFIC.with(&[Feature::Channel, Feature::Periodic, Feature::Overload]);

const SHARES: [Metric; 3] = [Metric::IdleShare, Metric::SuccessShare, Metric::CollisionShare];

pub(super) const ROUTES: &[Route] = &[
    Route {
        method: METHOD,
        supports: SUPPORTS.with(&[Feature::HeavyTail]),
        gives,
        cost: estimate_cost,
        solve,
    },
    Route {
        method: METHOD,
        // Under blocked access the maximum is the same for every source.
        supports: SUPPORTS.with(&[Feature::Trace, Feature::HeavyTail]),
        gives: |model, item| match item.metric {
            Metric::MaxThroughput if model.channel().is_some() => Coverage::Given,
            _ => Coverage::Unrelated,
        },
        cost: |_| Ok(QUICK / 100.0),
        solve: report_throughput,
    },
];

/// What both kinds of access are solved from.
struct Input<'a> {
    /// The matrices D_a of a arrivals in a slot.
    arrivals: MatrixPoly,
    /// For all packets and then for some classes: coefficient b weighs the slots by their packets of
    /// that class that have b others beside them.
    tagged: Vec<MatrixPoly>,
    stationary: &'a [f64],
    split: &'a [f64],
    negligible: f64,
    /// `None` if only the mean delay is wanted.
    delay_reach: Option<Reach<'a>>,
    wants_backlog: bool,
}

/// How far a tail is wanted.
struct Reach<'a> {
    depth: f64,
    thresholds: &'a [u64],
    quantiles: &'a [f64],
    /// Whether a shallower depth would still give the quantiles.
    may_be_shallower: bool,
}

struct Solution {
    /// In the order of [`SHARES`].
    shares: [f64; 3],
    /// One for each of [`Input::tagged`].
    delays: Vec<Box<dyn Law>>,
    backlog: Option<Result<Table, Refusal>>,
}

fn gives(model: &Model, item: Item) -> Coverage {
    match item.metric {
        _ if model.channel().is_none() => Coverage::Unrelated,
        Metric::Arrivals | Metric::MaxThroughput => Coverage::Unrelated,
        _ if model.features().contains(Feature::HeavyTail) => {
            Coverage::Omitted("a source has a heavy tail, which no finite chain can hold")
        }
        Metric::SystemContent if item.class.is_some() && item.detail == Detail::Law => {
            Coverage::Omitted(
                "the solution does not follow the class of each packet, so it gives the means alone",
            )
        }
        Metric::SystemContent | Metric::Delay => Coverage::Given,
        metric if SHARES.contains(&metric) => Coverage::Given,
        _ => Coverage::Unrelated,
    }
}

fn channel(model: &Model) -> &Channel {
    model.channel().expect("the routes give rows of channels only")
}

fn never_collides(model: &Model) -> bool {
    model.support(Metric::CollisionShare, None).is_zero()
}

fn unstable() -> Refusal {
    Refusal::no_method(
        "the arrival rate is not below the maximum throughput, so there is no steady state",
    )
}

fn reducible() -> Refusal {
    Refusal::failed_check("the phase at the start of a tree has no unique steady state")
}

fn check_offsets(model: &Model) -> Result<(), Refusal> {
    if model.keeps_offsets() {
        return Err(Refusal::no_method(
            "several periodic copies keep their offsets, and a channel is solved for at most one",
        ));
    }
    Ok(())
}

/// How many values the packets of a slot take.
fn batch_terms(traffic: &Traffic) -> Result<f64, Refusal> {
    traffic.check_batches()?;
    Ok(traffic.terms(|_, theta| theta))
}

fn may_be_shallower(problem: &Problem) -> bool {
    let needed = problem.measure.quantiles.iter().copied().fold(1e-6, f64::min);
    problem.depth < 2e-6 * needed
}

fn budget(problem: &Problem) -> Budget {
    let limit = if may_be_shallower(problem) { 2.0 * QUICK } else { limits::WORK };
    Budget::new(limit, &problem.monitor)
}

fn wants_law(problem: &Problem, metric: Metric) -> bool {
    problem.items.iter().any(|item| item.metric == metric && item.detail == Detail::Law)
}

/// About the rate at which the tail of the delay falls under free access with Poisson arrivals. It falls
/// with the square of the distance from the maximum throughput, and bursts make it smaller.
fn rough_decay(model: &Model) -> f64 {
    let q = channel(model).split().len() as f64;
    let maximum = channel(model).clearing_rate() * q / (0.8 * q + 0.2);
    0.3 * (1.0 - model.arrival_rate() / maximum).max(0.05).powi(2)
}

/// It errs on the low side: the truncation and the length of the tail are found while solving.
fn estimate_cost(problem: &Problem) -> Result<f64, Refusal> {
    check_offsets(problem.model)?;
    let (channel, traffic) = (channel(problem.model), problem.traffic()?);
    let (phases, terms) = (traffic.phases.len() as f64, batch_terms(traffic)?);
    let work = match channel.access() {
        Access::Blocked if !never_collides(problem.model) => {
            blocked::estimate_cost(phases, terms, channel.split(), problem.negligible)?
        }
        _ => {
            let q = channel.split().len();
            let has_tail = wants_law(problem, Metric::Delay) && !never_collides(problem.model);
            let slots =
                if has_tail { -problem.depth.ln() / rough_decay(problem.model) } else { 0.0 };
            // At the shallowest depth the tail is cut short instead.
            let most = if may_be_shallower(problem) { f64::INFINITY } else { limits::WORK / 10.0 };
            let tail = free::estimate_tail_cost(phases, terms + 6.0, q, slots).min(most);
            4.0 * free::Stack::estimate_cost(phases, terms, q)? + tail
        }
    };
    budget(problem).check(work, "the largest collisions")?;
    Ok(work)
}

fn solve(problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let (model, channel) = (problem.model, channel(problem.model));
    let is_blocked = channel.access() == Access::Blocked && !never_collides(model);
    if is_blocked && !throughput::is_stable_if_blocked(channel, model.arrival_rate())? {
        return Err(unstable());
    }
    let mut traffic = problem.connected_traffic()?;
    let arrivals = traffic.steps(&traffic.counting(|_| true))?;
    let classes = rows.classes();
    let tagged = classes.iter().map(|&class| tagged_arrivals(&mut traffic, &arrivals, class));
    let input = Input {
        tagged: tagged.collect::<Result<_, _>>()?,
        arrivals,
        stationary: &traffic.stationary,
        split: channel.split(),
        negligible: problem.negligible,
        delay_reach: wants_law(problem, Metric::Delay).then(|| Reach {
            depth: problem.depth,
            thresholds: &problem.measure.at,
            quantiles: &problem.measure.quantiles,
            may_be_shallower: may_be_shallower(problem),
        }),
        wants_backlog: wants_law(problem, Metric::SystemContent),
    };
    let solve = if is_blocked { blocked::solve } else { free::solve };
    let Solution { shares, delays, backlog } = solve(&input, &budget(problem))?;

    limits::agree("the share of successful slots", model.arrival_rate(), shares[1], 0.0)?;
    for (metric, share) in SHARES.into_iter().zip(shares) {
        rows.mean(About::new(metric, None), share);
    }
    for (class, delay) in classes.into_iter().zip(delays) {
        rows.law(About::new(Metric::Delay, class), &*delay);
        let rate = class.map_or(model.arrival_rate(), |class| model.classes()[class].rate);
        let (about, by_little) =
            (About::new(Metric::SystemContent, class), rate * delay.moments().mean);
        match backlog.as_ref().filter(|_| class.is_none()) {
            Some(Ok(law)) => {
                limits::agree("the mean backlog", by_little, law.moments().mean, 0.0)?;
                rows.law(about, law);
            }
            Some(Err(refusal)) if may_be_shallower(problem) => return Err(refusal.clone()),
            Some(Err(refusal)) => {
                rows.mean(about, by_little);
                rows.omit("the distribution of system_content", &refusal.reason);
            }
            None => rows.mean(about, by_little),
        }
    }
    Ok(())
}

/// An entry of [`Input::tagged`], up to a factor.
fn tagged_arrivals(
    traffic: &mut Traffic,
    arrivals: &MatrixPoly,
    class: Option<usize>,
) -> Result<MatrixPoly, Refusal> {
    /// Each packet of the class is tagged with this chance. Slots with two tags are left out, so the
    /// relative error is this times the packets of a slot.
    const TAG: f64 = 1e-11;
    let (phases, terms) = (arrivals.phases(), arrivals.terms());
    let mut tagged = MatrixPoly::zeros(phases, terms);
    let Some(class) = class else {
        for a in 1..terms {
            tagged.wide_mut().add_scaled(0, (a - 1) * phases, a as f64, arrivals.term(a));
        }
        return Ok(tagged);
    };
    // A tagged packet counts for more than any slot's packets, so that the total shows both numbers.
    let heavy = 2 * terms + 16;
    let mut weights = traffic.counting(|_| true);
    weights[class] = Pmf { first: 1, p: vec![0.0; heavy] };
    (weights[class].p[0], weights[class].p[heavy - 1]) = (1.0 - TAG, TAG);
    let negligible = traffic.negligible;
    traffic.negligible *= TAG;
    let both = traffic.steps(&weights);
    traffic.negligible = negligible;
    let both = both?;
    for b in 0..terms.min(both.terms().saturating_sub(heavy)) {
        tagged.wide_mut().add_scaled(0, b * phases, 1.0 / TAG, both.term(heavy + b));
    }
    Ok(tagged)
}

fn report_throughput(problem: &Problem, rows: &mut RowBuilder) -> Result<(), Refusal> {
    let model = problem.model;
    // A shallower depth would not help.
    let found = throughput::max_throughput(model, channel(model), &problem.monitor)
        .map_err(|refusal| Refusal::no_method(refusal.reason))?;
    if found.upper - found.lower <= 2.5e-6 * found.value {
        rows.mean(About::new(Metric::MaxThroughput, None), found.value);
        return Ok(());
    }
    for (kind, side, name, value) in [
        (Kind::Approximation, None, "clearing_rate", found.value),
        (Kind::Bound, Some(Side::Lower), "clearing_rate_lower", found.lower),
        (Kind::Bound, Some(Side::Upper), "clearing_rate_upper", found.upper),
    ] {
        let row = Row::new(Quantity::mean(Metric::MaxThroughput), kind, name, value);
        rows.findings.rows.push(Row { side, ..row });
    }
    rows.omit(
        "max_throughput",
        "the rate at which large collisions are cleared oscillates with their size, so its mean and its bounds are given",
    );
    Ok(())
}
