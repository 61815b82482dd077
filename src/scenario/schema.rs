//! The JSON Schema of scenario files, for editors.

use serde_json::{Map, Value, json};

use super::key::{Key, Shape, Variant};
use super::{distribution, matrices, source, top};

/// A JSON Schema (draft 7) of scenario files, with which editors check and complete them.
pub fn json_schema() -> String {
    let mut schema = table(top::KEYS);
    schema["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    schema["title"] = json!("slotq scenario");
    let distributions = variants(distribution::COMMON, distribution::DISTRIBUTIONS);
    schema["definitions"] = json!({
        "distribution": { "anyOf": ([vec![of(Shape::Number)], distributions].concat()) },
        "source": { "anyOf": variants(source::COMMON, source::SOURCES) },
        "servers": { "anyOf": variants(source::SERVER_KEYS, source::server_types()) },
        "matrix": of(Shape::AnyOf(&[Shape::List(&super::key::NUMBERS), Shape::Text, Shape::Table(matrices::MATRIX_FILE)])),
    });
    format!("{schema:#}\n")
}

fn of(shape: Shape) -> Value {
    match shape {
        Shape::Text => json!({ "type": "string" }),
        Shape::Number => json!({ "type": ["number", "string"] }),
        Shape::Word(words) => json!({ "enum": words() }),
        Shape::Distribution => json!({ "$ref": "#/definitions/distribution" }),
        Shape::Source => json!({ "$ref": "#/definitions/source" }),
        Shape::Servers => json!({ "$ref": "#/definitions/servers" }),
        Shape::Matrix => json!({ "$ref": "#/definitions/matrix" }),
        Shape::List(item) => json!({ "type": "array", "items": of(*item) }),
        Shape::Table(keys) => table(keys),
        Shape::Map(value) => json!({ "type": "object", "additionalProperties": of(*value) }),
        Shape::AnyOf(shapes) => {
            json!({ "anyOf": shapes.iter().copied().map(of).collect::<Value>() })
        }
    }
}

fn table(keys: &[Key]) -> Value {
    let property = |key: &Key| {
        let mut schema = of(key.shape);
        schema["description"] = json!(key.about);
        (key.name.to_owned(), schema)
    };
    json!({
        "type": "object",
        "properties": keys.iter().map(property).collect::<Map<_, _>>(),
        "required": keys.iter().filter(|key| key.required).map(|key| key.name).collect::<Value>(),
        "additionalProperties": false,
    })
}

/// The first of the `common` keys names the variant.
fn variants<F>(common: &[Key], variants: &[Variant<F>]) -> Vec<Value> {
    let schema = |variant: &Variant<F>| {
        let mut schema = table(&[common, variant.keys].concat());
        schema["properties"][common[0].name]["const"] = json!(variant.name);
        schema
    };
    variants.iter().map(schema).collect()
}
