//! The keys of the format. The reader checks files against these tables and the JSON Schema is made
//! from them, so the two cannot drift apart.

use super::InputError;
use super::diagnostic::clip;
use super::document::{Entry, Node};
use super::text::same_name;

/// A key of a table.
#[derive(Clone, Copy)]
pub(super) struct Key {
    pub name: &'static str,
    pub shape: Shape,
    pub required: bool,
    /// What it means, to follow "`name` is".
    pub about: &'static str,
}

/// What a value looks like.
#[derive(Clone, Copy)]
pub(super) enum Shape {
    Text,
    /// A number, or an expression in quotes.
    Number,
    Word(fn() -> Vec<&'static str>),
    Distribution,
    Source,
    /// A source that counts the servers that work.
    Servers,
    Matrix,
    List(&'static Shape),
    Table(&'static [Key]),
    /// A table whose keys the user names.
    Map(&'static Shape),
    AnyOf(&'static [Shape]),
}

pub(super) const NUMBERS: Shape = Shape::List(&Shape::Number);

pub(super) const fn required(name: &'static str, shape: Shape, about: &'static str) -> Key {
    Key { name, shape, required: true, about }
}

pub(super) const fn optional(name: &'static str, shape: Shape, about: &'static str) -> Key {
    Key { name, shape, required: false, about }
}

/// One `type` of source or `dist` of distribution: its own keys, and how to read a table that has them.
pub(super) struct Variant<F> {
    pub name: &'static str,
    pub keys: &'static [Key],
    pub read: F,
}

impl Node {
    /// Checks that this is a table with the required `keys` and no others, each given once.
    pub(super) fn check_keys(&self, keys: &[Key], owner: &str) -> Result<(), InputError> {
        let entries = self.entries()?;
        for (index, Entry { key, key_span, .. }) in entries.iter().enumerate() {
            let error = |cause| InputError::new(cause).at(key_span.clone());
            if !keys.iter().any(|known| same_name(known.name, key)) {
                let error = error(format!("unknown key `{}` in {owner}", clip(key)));
                return Err(error.suggest(key, keys.iter().map(|known| known.name)));
            }
            if entries[..index].iter().any(|earlier| same_name(&earlier.key, key)) {
                return Err(error(format!(
                    "`{}` is given twice, in different spellings",
                    clip(key)
                ))
                .fix("keep one of them"));
            }
        }
        match keys.iter().find(|key| key.required && self.get(key.name).is_none()) {
            Some(Key { name, about, .. }) => Err(self
                .error(format!("{owner} needs `{name}`"))
                .fix(format!("add `{name}`: {about}"))),
            None => Ok(()),
        }
    }

    /// Finds the variant that the first of the `common` keys names, and checks this table's keys.
    pub(super) fn variant<F>(
        &self,
        noun: &str,
        common: &[Key],
        variants: &'static [Variant<F>],
    ) -> Result<&'static Variant<F>, InputError> {
        self.entries()?;
        let tag = common[0].name;
        let Some(word) = self.get(tag) else {
            let names = super::diagnostic::list(variants.iter().map(|variant| variant.name));
            return Err(self
                .error(format!("this {noun} needs `{tag}`"))
                .fix(format!("the choices are {names}")));
        };
        let variant = word.choose(&format!("kind of {noun}"), variants, |variant| variant.name)?;
        self.check_keys(
            &[variant.keys, common].concat(),
            &format!("this {} {noun}", variant.name),
        )?;
        Ok(variant)
    }
}
