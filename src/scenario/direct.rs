//! Keys that can be set or varied like parameters, where no parameter has their name: `servers`,
//! `capacity` and `system_capacity`, and `NAME.capacity` and `NAME.patience` for a class.

use super::InputError;
use super::diagnostic::Kind;
use super::expression::snapped;
use super::file::ScenarioFile;
use super::params::Values;
use super::text::same_name;
use crate::model::{Buffer, Channel, Distribution, Source};

const BUFFER_KEYS: [&str; 3] = ["servers", "capacity", "system_capacity"];
const CLASS_KEYS: [&str; 2] = ["capacity", "patience"];

/// The key that a caller means by `name`, in its usual spelling.
pub(super) fn find(scenario: &ScenarioFile, name: &str) -> Option<String> {
    let among = |keys: &[&'static str], name| keys.iter().copied().find(|key| same_name(key, name));
    match name.rsplit_once('.') {
        Some((class, key)) if scenario.names_class(class) => {
            Some(format!("{class}.{}", among(&CLASS_KEYS, key)?))
        }
        _ => among(&BUFFER_KEYS, name).map(str::to_owned),
    }
}

/// Applies those of `params` that are such keys.
pub(super) fn apply(
    scenario: &ScenarioFile,
    params: &Values,
    buffer: &mut Buffer,
    sources: &mut [Source],
) -> Result<(), InputError> {
    let is_key =
        |name: &str| scenario.declaration(name).is_none() && find(scenario, name).is_some();
    for (name, value) in params.iter().filter(|(name, _)| is_key(name)) {
        if scenario.root.get("channel").is_some() {
            let cause = format!("`{name}` does not apply to a channel");
            return Err(InputError::new(cause).fix(Channel::NO_QUEUE));
        }
        let (value, least) = (snapped(*value), if name.ends_with(".patience") { 0.0 } else { 1.0 });
        if value.fract() != 0.0 || !(least..=1e12).contains(&value) {
            return Err(InputError::new(format!("`{name}` is set to {value}"))
                .fix(format!("give a whole number from {least} to 1e12"))
                .of_kind(Kind::NotWhole));
        }
        let value = value as u64;
        let Some((class, key)) = name.rsplit_once('.') else {
            match name.as_str() {
                "servers" => buffer.servers = value,
                "capacity" => (buffer.capacity, buffer.system_capacity) = (Some(value), None),
                _ => (buffer.capacity, buffer.system_capacity) = (None, Some(value)),
            }
            continue;
        };
        for (index, source) in sources.iter_mut().enumerate() {
            for own in source.classes.iter_mut().filter(|own| own.name_at(index) == class) {
                match key {
                    "capacity" => own.rules.capacity = Some(value),
                    _ => own.rules.patience = Some(Distribution::constant(value)),
                }
            }
        }
    }
    Ok(())
}
