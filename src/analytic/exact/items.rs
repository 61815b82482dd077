//! The parts into which a solution is divided, so that several routes can share it.

use crate::model::{Measure, Metric, Model};
use crate::results::{Kind, Omission};

/// How much of a metric's distribution an item holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    Mean,
    /// The variance, the ccdf and the quantiles.
    Law,
}

/// The rows that one route gives or leaves out together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Item {
    pub metric: Metric,
    /// `None` for all packets.
    pub class: Option<usize>,
    pub detail: Detail,
}

/// What a route declares of an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coverage {
    Given,
    /// Not given, for this reason.
    Omitted(&'static str),
    /// Not given, and the route has no reason to offer.
    Unrelated,
}

/// All packets, and then each class that has rows of its own and any packets.
pub fn classes(model: &Model) -> Vec<Option<usize>> {
    let has_rows =
        |&class: &usize| model.class_label(class).is_some() && model.classes()[class].rate > 0.0;
    std::iter::once(None).chain((0..model.classes().len()).filter(has_rows).map(Some)).collect()
}

/// The items that `measure` asks of the exact solver, in ascending order.
pub fn wanted(model: &Model, measure: &Measure) -> Vec<Item> {
    use Metric::*;
    let mut metrics = measure.metrics_for(model);
    metrics.extend(measure.wants(MaxThroughput, model).then_some(MaxThroughput));
    let mut items = Vec::new();
    for metric in metrics {
        let is_overall =
            matches!(metric, UnfinishedWork | LossPeriod | LossFreePeriod | LossInLossSlot)
                || matches!(metric, IdleShare | SuccessShare | CollisionShare | MaxThroughput);
        for class in classes(model).into_iter().filter(|class| class.is_none() || !is_overall) {
            items.push(Item { metric, class, detail: Detail::Mean });
            items.extend((!metric.has_only_mean()).then_some(Item {
                metric,
                class,
                detail: Detail::Law,
            }));
        }
    }
    items
}

/// The omissions of the `missing` items, each with its reason. Metrics that lack the same items for the
/// same reason share one.
pub fn omissions(model: &Model, wanted: &[Item], missing: &[(Item, String)]) -> Vec<Omission> {
    let mut groups: Vec<(&str, String, Vec<&str>)> = Vec::new();
    for own in missing.chunk_by(|a, b| a.0.metric == b.0.metric) {
        let metric = own[0].0.metric;
        let all: Vec<Item> = wanted.iter().copied().filter(|item| item.metric == metric).collect();
        let mut reasons: Vec<&str> = own.iter().map(|(_, reason)| &reason[..]).collect();
        reasons.sort_unstable();
        reasons.dedup();
        for reason in reasons {
            let items: Vec<Item> =
                own.iter().filter(|entry| entry.1 == reason).map(|entry| entry.0).collect();
            for phrase in phrases(model, &all, &items) {
                match groups.iter_mut().find(|group| group.0 == reason && group.1 == phrase) {
                    Some(group) => group.2.push(metric.name()),
                    None => groups.push((reason, phrase, vec![metric.name()])),
                }
            }
        }
    }
    let omission = |(reason, phrase, metrics): (&str, String, Vec<&str>)| {
        Omission::new(Kind::Exact, phrase.replacen("{}", &listed(&metrics), 1), reason)
    };
    groups.into_iter().map(omission).collect()
}

/// The `missing` ones of `all` items of a metric in words, with `{}` for the metric's name.
fn phrases(model: &Model, all: &[Item], missing: &[Item]) -> Vec<String> {
    let lacks = |class, detail| missing.iter().any(|i| (i.class, i.detail) == (class, detail));
    let part = |class| match (lacks(class, Detail::Mean), lacks(class, Detail::Law)) {
        (false, false) => None,
        (false, true) => Some("the distribution of {}"),
        (true, false) if !all[0].metric.has_only_mean() => Some("the mean of {}"),
        (true, _) => Some("{}"),
    };
    let mut classes: Vec<usize> = all.iter().filter_map(|item| item.class).collect();
    classes.dedup();
    let Some(&first) = classes.first() else {
        return part(None).into_iter().map(String::from).collect();
    };
    let mut phrases = Vec::new();
    if classes.iter().all(|&class| part(Some(class)) == part(Some(first))) {
        match (part(None), part(Some(first))) {
            (overall, own) if overall == own => phrases.extend(overall.map(String::from)),
            (Some("the distribution of {}"), Some("{}")) => {
                phrases.push("all but the overall means of {}".into());
            }
            (overall, own) => {
                phrases.extend(overall.map(|part| format!("{part} over all classes")));
                phrases.extend(own.map(|part| format!("{part} by class")));
            }
        }
    } else {
        phrases.extend(part(None).map(|part| format!("{part} over all classes")));
        phrases.extend(classes.iter().filter_map(|&class| {
            Some(format!("{} of {}", part(Some(class))?, model.classes()[class].name))
        }));
    }
    phrases
}

fn listed(names: &[&str]) -> String {
    match names {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}
