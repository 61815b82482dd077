//! The top level of a scenario.

use super::diagnostic::InputError;
use super::document::Node;
use super::key::{Key, Shape, optional, required};
use super::params::Params;
use super::sections::{MEASURE, RUN};
use super::{buffer, channel, claim, sweep};

pub(super) const KEYS: &[Key] = &[
    optional("title", Shape::Text, "a line that heads the results"),
    optional(
        "params",
        Shape::Map(&Shape::Number),
        "named values, which any number elsewhere may use in an expression",
    ),
    optional("sweep", Shape::Map(&sweep::AXIS), "parameters to vary; several give their product"),
    optional("buffer", Shape::Table(buffer::KEYS), "the queue and its servers"),
    optional(
        "channel",
        Shape::Table(channel::KEYS),
        "a shared channel with random access, in place of [buffer]",
    ),
    required("source", Shape::List(&Shape::Source), "a [[source]] table for each class of traffic"),
    optional("measure", Shape::Table(MEASURE), "what the results must hold"),
    optional(
        "claim",
        Shape::List(&Shape::Table(claim::KEYS)),
        "formulas or tables of your own, to be judged",
    ),
    optional("run", Shape::Table(RUN), "the seed and length of a simulation; flags override these"),
];

/// Checks the top level, and the syntax of the parameters.
pub(super) fn check(root: &Node) -> Result<Params, InputError> {
    root.check_keys(KEYS, "the scenario")?;
    if let Some(title) = root.get("title")
        && title.text()?.contains(|c: char| c.is_control() && !c.is_whitespace())
    {
        return Err(title
            .error("the title holds a control character")
            .fix("write a backslash as \\\\, or use 'single quotes'"));
    }
    let entries = |key| root.get(key).map_or(Ok(&[][..]), Node::entries);
    Params::read(entries("params")?, entries("sweep")?)
}
