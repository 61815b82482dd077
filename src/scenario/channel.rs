//! `[channel]`.

use super::InputError;
use super::document::Node;
use super::key::{Key, NUMBERS, Shape, optional};
use super::reader::Reader;
use super::{buffer, source};
use crate::model::{Access, Channel};

const ALGORITHMS: &[(&str, ())] = &[("stack", ()), ("tree", ())];
const ACCESSES: &[(&str, Access)] = &[("free", Access::Free), ("blocked", Access::Blocked)];

pub(super) const KEYS: &[Key] = &[
    optional(
        "algorithm",
        Shape::Word(|| ALGORITHMS.iter().map(|algorithm| algorithm.0).collect()),
        "how collisions are resolved: `stack`, also called `tree`",
    ),
    optional("branches", Shape::Number, "the groups into which a collision splits; 2 by default"),
    optional(
        "split",
        NUMBERS,
        "the chance of each branch, the first served first; equal by default",
    ),
    optional(
        "access",
        Shape::Word(|| ACCESSES.iter().map(|access| access.0).collect()),
        "`free` lets new packets send at once, `blocked` only when the tree in progress is done",
    ),
];

pub(super) fn read(reader: &mut Reader, node: &Node) -> Result<Channel, InputError> {
    refuse_buffer_keys(&reader.scenario.root, node)?;
    node.check_keys(KEYS, "[channel]")?;
    node.option("algorithm", ALGORITHMS)?;
    let access = node.option("access", ACCESSES)?.unwrap_or_default();
    let branches = reader.optional(node, "branches", Reader::whole)?;
    let split = reader
        .optional(node, "split", |reader, split| reader.each(split.list()?, Reader::number))?;
    match (branches, split) {
        (Some(branches), Some(split)) if branches != split.len() as u64 => {
            return Err(node["split"]
                .error(format!("`split` has {} entries for {branches} branches", split.len()))
                .fix("give one for each branch, or leave out `branches`"));
        }
        (_, Some(split)) => Channel::biased_stack(&split, access),
        (branches, None) => Channel::stack(branches.unwrap_or(2), access),
    }
    .map_err(|error| node.blame(error))
}

fn refuse_buffer_keys(root: &Node, channel: &Node) -> Result<(), InputError> {
    let refuse = |table: &Node, keys: &[Key]| {
        let found = keys.iter().find_map(|key| Some((key.name, table.get(key.name)?)));
        found.map_or(Ok(()), |(key, node)| {
            Err(node.error(format!("`{key}` does not apply to a channel")).fix(Channel::NO_QUEUE))
        })
    };
    refuse(channel, buffer::KEYS)?;
    if let Some(table) = root.get("buffer") {
        refuse(table, buffer::KEYS)?;
        return Err(table
            .error("a scenario has a [buffer] or a [channel], not both")
            .fix("keep one"));
    }
    source::class_tables(root).try_for_each(|table| refuse(table, source::RULES))
}
