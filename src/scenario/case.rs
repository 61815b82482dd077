//! One setting of the parameters, read into a model.

use std::collections::BTreeMap;

use super::claim::{self, Claim};
use super::diagnostic::Kind;
use super::expression::snapped;
use super::reader::Reader;
use super::{InputError, sections, source};
use crate::model::{Buffer, Measure, Model, Process, Source};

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
    let mut buffer = reader.optional(root, "buffer", sections::buffer)?.unwrap_or_default();
    set_directly(&mut buffer, reader, &params)?;
    let sources = reader.each(root["source"].one_or_more(), source::read)?;
    let mut measure = reader
        .optional(root, "measure", |reader, node| sections::measure(reader, node, &buffer))?
        .unwrap_or_default();
    let drafts = claim::read_all(reader, &buffer, &sources)?;
    warn_of_idle_settings(reader, &sources);
    let has_trace = sources.iter().any(|source| matches!(source.process, Process::Trace(_)));
    let model = Model::new(buffer, sources).map_err(|mut error| {
        if has_trace && error.overload.is_some() {
            error.fix += "; if the load is a surprise, check the trace's `column`, `slot`, `unit` and `link_rate`";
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

/// Applies `servers` and `capacity` where they were set although the file has no such parameters.
fn set_directly(
    buffer: &mut Buffer,
    reader: &Reader,
    params: &BTreeMap<String, f64>,
) -> Result<(), InputError> {
    for name in
        sections::SETTABLE.into_iter().filter(|name| reader.scenario.declaration(name).is_none())
    {
        let Some(value) = params.get(name).copied().map(snapped) else { continue };
        if value.fract() != 0.0 || value < 1.0 {
            return Err(InputError::new(format!("`{name}` is set to {value}"))
                .fix("give a whole number from 1")
                .of_kind(Kind::NotWhole));
        }
        match name {
            "servers" => buffer.servers = value as u64,
            _ => buffer.capacity = Some(value as u64),
        }
    }
    Ok(())
}

fn warn_of_idle_settings(reader: &mut Reader, sources: &[Source]) {
    let scenario = reader.scenario;
    if let Some(buffer) = scenario.root.get("buffer") {
        let classes = || sources.iter().flat_map(|source| &source.classes);
        if classes().count() == 1 {
            reader.ignore(buffer, "order", "there is only one class");
        }
        if classes().all(|(_, service)| service.is_some()) {
            reader.ignore(buffer, "service", "every class has its own");
        }
    }
    for name in scenario.params.names() {
        let is_used =
            reader.params.used().contains(name) || scenario.used_by_settings.contains(name);
        if let Some(node) = scenario.declaration(name).filter(|_| !is_used) {
            reader.warn(
                node,
                "no_effect",
                format!("the parameter `{name}` has no effect, since nothing uses it"),
            );
        }
    }
}
