use serde_json::Value;

use super::{POISSON, refusal, shipped};

/// Validates by the keywords that the schema uses, and fails on any other.
fn is_valid(root: &Value, schema: &Value, value: &Value) -> bool {
    let entries = || value.as_object().into_iter().flatten();
    let has_type = |name: &Value| match name.as_str().unwrap() {
        "string" => value.is_string(),
        "number" => value.is_number(),
        "array" => value.is_array(),
        "object" => value.is_object(),
        other => panic!("unknown type {other}"),
    };
    schema.as_object().unwrap().iter().all(|(keyword, rule)| match keyword.as_str() {
        "$schema" | "title" | "description" | "definitions" => true,
        "$ref" => is_valid(root, root.pointer(&rule.as_str().unwrap()[1..]).unwrap(), value),
        "type" => {
            rule.as_array().map_or_else(|| has_type(rule), |names| names.iter().any(has_type))
        }
        "const" => rule == value,
        "enum" => rule.as_array().unwrap().contains(value),
        "anyOf" => rule.as_array().unwrap().iter().any(|choice| is_valid(root, choice, value)),
        "items" => value.as_array().into_iter().flatten().all(|item| is_valid(root, rule, item)),
        "required" => {
            rule.as_array().unwrap().iter().all(|key| value.get(key.as_str().unwrap()).is_some())
        }
        "properties" => {
            entries().all(|(key, item)| rule.get(key).is_none_or(|rule| is_valid(root, rule, item)))
        }
        "additionalProperties" => entries().all(|(key, item)| {
            schema["properties"].get(key).is_some()
                || (rule.is_object() && is_valid(root, rule, item))
        }),
        other => panic!("unknown keyword {other}"),
    })
}

fn accepts(text: &str) -> bool {
    let schema = serde_json::from_str(&json_schema()).unwrap();
    is_valid(&schema, &schema, &toml::from_str(text).unwrap())
}

fn json_schema() -> String {
    crate::support::run(&crate::support::path(""), "schema").exits(0).out
}

#[test]
fn the_schema_accepts_every_shipped_scenario() {
    for path in shipped() {
        assert!(accepts(&std::fs::read_to_string(&path).unwrap()), "{path:?}");
    }
}

#[test]
fn the_schema_and_the_reader_refuse_the_same_slips() {
    for (right, wrong) in [
        ("batch", "bach"),
        ("poisson", "poison"),
        (", mean = 0.5", ""),
        ("0.5", "[0.5]"),
        ("iid", "ibp"),
    ] {
        let text = POISSON.replace(right, wrong);
        refusal(&text);
        assert!(!accepts(&text), "{text}");
    }
}

#[test]
fn the_published_schema_is_current() {
    let published = include_str!("../../../docs/scenario.schema.json");
    assert!(published == json_schema(), "run: slotq schema > docs/scenario.schema.json");
}

#[test]
fn the_manual_names_every_key_and_kind() {
    fn names<'a>(schema: &'a Value, found: &mut Vec<&'a str>) {
        found.extend(
            schema["properties"]
                .as_object()
                .into_iter()
                .flat_map(|keys| keys.keys().map(String::as_str)),
        );
        found.extend(schema["const"].as_str());
        let children = schema.as_object().into_iter().flat_map(|map| map.values());
        children
            .chain(schema.as_array().into_iter().flatten())
            .for_each(|child| names(child, found));
    }
    let manual =
        [include_str!("../../../docs/scenarios.md"), include_str!("../../../docs/traces.md")]
            .concat();
    let (schema, mut found) = (serde_json::from_str(&json_schema()).unwrap(), Vec::new());
    names(&schema, &mut found);
    assert!(found.len() > 100);
    for name in found {
        assert!(
            manual.contains(&format!("`{name}`")) || manual.contains(&format!("[{name}]")),
            "{name}"
        );
    }
}
