//! One setting of the parameters, read into a model.

use std::collections::BTreeMap;

use super::claim::{self, Claim};
use super::reader::Reader;
use super::{InputError, buffer, channel, direct, idle, sections, source};
use crate::model::{Buffer, Feature, Features, Measure, Model, Process, Source};

/// A model, with what to measure in it and the claims made about it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Case {
    /// The value of every parameter.
    pub params: BTreeMap<String, f64>,
    /// The buffer and its sources.
    pub model: Model,
    /// What to measure, including what the claims need.
    pub measure: Measure,
    /// The user's own formulas and tables.
    pub claims: Vec<Claim>,
}

/// Reads every part before it checks the load, so that an overload hides no fault of the file.
pub(super) fn read(reader: &mut Reader) -> Result<Case, InputError> {
    let root = &reader.scenario.root;
    let params = reader.params.all()?;
    let channel = reader.optional(root, "channel", channel::read)?;
    let mut buffer = reader.optional(root, "buffer", buffer::read)?.unwrap_or_default();
    let mut sources = reader.each(root["source"].one_or_more(), source::read)?;
    direct::apply(reader.scenario, &params, &mut buffer, &mut sources)?;
    let declared = declared_features(channel.is_some(), &buffer, &sources);
    let mut measure = reader
        .optional(root, "measure", |reader, node| sections::measure(reader, node, declared))?
        .unwrap_or_default();
    let drafts = claim::read_all(reader, declared, &sources)?;
    idle::warn(reader, &buffer, &sources);
    let has_trace = sources.iter().any(|source| matches!(source.process, Process::Trace(_)));
    let model = match channel {
        Some(channel) => Model::of_channel(channel, sources),
        None => Model::new(buffer, sources),
    };
    let model = model.map_err(|mut error| {
        if has_trace && error.overload.is_some() {
            error.fix += "; if the load is a surprise, check the trace's `column`, `slot`, `unit` and `link_rate`";
            // No result will carry these warnings, and they may name the cause.
            for doubt in reader.warnings.iter().filter(|own| own.code == "doubtful_trace") {
                error.fix += &format!("\nnote that {doubt}");
            }
        }
        match root.get("buffer") {
            Some(buffer) if buffer.get(error.key).is_some() => buffer.blame(error),
            _ => root.blame(error),
        }
    })?;
    let claims: Vec<Claim> = drafts.into_iter().map(|claim| claim.about(&model, &params)).collect();
    claims.iter().for_each(|claim| claim.extend(&mut measure, &model));
    measure.at.sort_unstable();
    measure.at.dedup();
    measure.quantiles.sort_by(|a, b| b.total_cmp(a));
    measure.quantiles.dedup();
    Ok(Case { params, model, measure, claims })
}

/// The features that decide which metrics exist, as far as they are known before the model is.
fn declared_features(is_channel: bool, buffer: &Buffer, sources: &[Source]) -> Features {
    let rules = || sources.iter().flat_map(|source| &source.classes).map(|class| &class.rules);
    let declared = [
        (Feature::Channel, is_channel),
        (Feature::Capacity, buffer.capacity.is_some()),
        (Feature::SystemCapacity, buffer.system_capacity.is_some()),
        (Feature::ClassCapacity, rules().any(|rules| rules.capacity.is_some())),
        (Feature::Patience, rules().any(|rules| rules.patience.is_some())),
    ];
    declared
        .into_iter()
        .filter_map(|(feature, is_declared)| is_declared.then_some(feature))
        .collect()
}
