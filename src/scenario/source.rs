//! `[[source]]`: each `type` and its keys.

use super::diagnostic::clip;
use super::document::Node;
use super::key::{Key, Shape, Variant, optional, required};
use super::reader::{Read, Reader};
use super::text::same_name;
use super::{InputError, trace};
use crate::model::{ClassRules, Distribution, Source};

const TYPE: Key = required("type", Shape::Text, "the kind of source");
const COUNT: Key =
    optional("count", Shape::Number, "the number of independent copies; 1 by default");
const SERVICE: Key = optional(
    "service",
    Shape::Distribution,
    "the service time of its packets, in place of the buffer's",
);
const PRIORITY: Key =
    optional("priority", Shape::Number, "a whole number, 0 by default; the lower is served first");
const CAPACITY: Key = optional(
    "capacity",
    Shape::Number,
    "its packets are accepted only while the whole queue holds fewer",
);
const PATIENCE: Key = optional(
    "patience",
    Shape::Distribution,
    "the longest waiting time that a packet accepts, from 0",
);
/// How a buffer treats a class.
pub(super) const RULES: &[Key] = &[SERVICE, PRIORITY, CAPACITY, PATIENCE];
pub(super) const COMMON: &[Key] = &[
    TYPE,
    optional("name", Shape::Text, "the name of its class in results"),
    COUNT,
    SERVICE,
    PRIORITY,
    CAPACITY,
    PATIENCE,
];
pub(super) const SERVER_KEYS: &[Key] = &[TYPE, COUNT];
const DISTRIBUTIONS: Shape = Shape::List(&Shape::Distribution);
const CLASS: &[Key] = &[
    required("name", Shape::Text, "the name of the class"),
    SERVICE,
    PRIORITY,
    CAPACITY,
    PATIENCE,
];
const MARKED_BATCH: &[Key] = &[
    required(
        "packets",
        Shape::List(&Shape::Text),
        "the class of each packet, in order; [] for a slot without any",
    ),
    required("matrix", Shape::Matrix, "the probability of each move that brings these packets"),
];

pub(super) static SOURCES: &[Variant<Read<Source>>] = &[
    Variant {
        name: "iid",
        keys: &[required("batch", Shape::Distribution, "the packets in a slot")],
        read: |reader, node| Ok(Source::iid(reader.count(&node["batch"])?)),
    },
    Variant {
        name: "modulated",
        keys: &[
            required("transitions", Shape::Matrix, "the transition matrix of the states"),
            required(
                "batch",
                Shape::AnyOf(&[DISTRIBUTIONS, Shape::List(&DISTRIBUTIONS)]),
                "a distribution for each state just entered, or a square table with one for each transition",
            ),
        ],
        read: modulated,
    },
    Variant {
        name: "dbmap",
        keys: &[required(
            "matrices",
            Shape::AnyOf(&[
                Shape::List(&Shape::Matrix),
                Shape::Text,
                Shape::Table(super::matrices::MATRIX_FILE),
            ]),
            "D0, D1, ...: entry (i, j) of Dk is the chance of k packets and a move from i to j",
        )],
        read: |reader, node| {
            Source::dbmap(&reader.stack(&node["matrices"])?).map_err(|error| node.blame(error))
        },
    },
    Variant {
        name: "ibp",
        keys: &[
            required("rate", Shape::Number, "the mean packets in a slot, of one copy"),
            required(
                "burst_factor",
                Shape::Number,
                "the long-run variance of the arrivals, over that of independent slots",
            ),
            optional(
                "skew_factor",
                Shape::Number,
                "the same for the third central moment; by default the burst factor",
            ),
        ],
        read: ibp,
    },
    Variant {
        name: "mmbp",
        keys: &[
            required("rate", Shape::Number, "the mean packets in a slot, of one copy"),
            required(
                "scv",
                Shape::Number,
                "the squared coefficient of variation of the interarrival times",
            ),
            optional("correlation", Shape::Number, "their correlation at lag 1; 0 by default"),
            optional(
                "peak",
                Shape::Number,
                "the chance of an arrival in the busier state; 1 by default",
            ),
            optional(
                "batch",
                Shape::Distribution,
                "the packets of one arrival, from 1; 1 by default",
            ),
        ],
        read: mmbp,
    },
    Variant {
        name: "onoff",
        keys: &[
            required("on", Shape::Distribution, "the length of an on period"),
            required("off", Shape::Distribution, "the length of an off period"),
            optional("batch", Shape::Distribution, "the packets in each on slot; 1 by default"),
        ],
        read: onoff,
    },
    Variant { name: "trace", keys: trace::KEYS, read: trace::read },
    Variant {
        name: "train",
        keys: &[
            required(
                "starts",
                Shape::AnyOf(&[Shape::Distribution, DISTRIBUTIONS]),
                "the trains that start in a slot; with `transitions`, one for each state",
            ),
            required(
                "length",
                Shape::Distribution,
                "the packets in a train, which come one a slot",
            ),
            optional("transitions", Shape::Matrix, "the transition matrix of an environment"),
        ],
        read: train,
    },
    Variant {
        name: "marked",
        keys: &[
            required(
                "class",
                Shape::List(&Shape::Table(CLASS)),
                "the classes, each as { name, service, priority, capacity, patience }",
            ),
            required(
                "batch",
                Shape::List(&Shape::Table(MARKED_BATCH)),
                "what a slot can bring, each as { packets, matrix }",
            ),
        ],
        read: marked,
    },
];

/// The types that can count servers: all but the last two, trains and marked sources.
pub(super) fn server_types() -> &'static [Variant<Read<Source>>] {
    &SOURCES[..SOURCES.len() - 2]
}

/// Every table that can hold the keys of a class: each source, and each class of a marked one.
pub(super) fn class_tables(root: &Node) -> impl Iterator<Item = &Node> {
    root["source"].one_or_more().iter().flat_map(|source| {
        std::iter::once(source).chain(source.get("class").map_or(&[][..], Node::one_or_more))
    })
}

/// `[buffer.available]`.
pub(super) fn read_servers(reader: &mut Reader, node: &Node) -> Result<Source, InputError> {
    let variant = node.variant("process of working servers", SERVER_KEYS, SOURCES)?;
    let source = (variant.read)(reader, node)?;
    if source.classes[0].service.is_some() {
        return Err(node
            .error("servers have no sizes")
            .fix("give a trace of counts or times alone"));
    }
    with_count(reader, node, source)
}

pub(super) fn read(reader: &mut Reader, node: &Node) -> Result<Source, InputError> {
    let variant = node.variant("source", COMMON, SOURCES)?;
    let mut source = (variant.read)(reader, node)?;
    if let Some(name) = node.get("name") {
        source = source.named(name.label()?);
    }
    if source.classes.iter().all(|class| class.service.is_some()) {
        reader.ignore(node, "service", "every packet of this source has a service time already");
    }
    if let Some(service) = reader.optional(node, "service", Reader::duration)? {
        source = source.service(service).map_err(|error| node.blame(error))?;
    }
    let own: Vec<&ClassRules> = source.classes.iter().map(|class| &class.rules).collect();
    let overridden = [
        ("priority", own.iter().all(|rules| rules.priority.is_some())),
        ("capacity", own.iter().all(|rules| rules.capacity.is_some())),
        ("patience", own.iter().all(|rules| rules.patience.is_some())),
    ];
    for (key, _) in overridden.into_iter().filter(|(_, is_overridden)| *is_overridden) {
        reader.ignore(node, key, "every class of this source has its own");
    }
    source = source.rules(&rules(reader, node)?).map_err(|error| node.blame(error))?;
    with_count(reader, node, source)
}

fn rules(reader: &mut Reader, node: &Node) -> Result<ClassRules, InputError> {
    Ok(ClassRules {
        priority: reader.optional(node, "priority", Reader::integer)?,
        capacity: reader.limit(node, "capacity", Reader::whole)?,
        patience: reader.limit(node, "patience", Reader::count)?,
    })
}

fn with_count(reader: &mut Reader, node: &Node, source: Source) -> Result<Source, InputError> {
    let count = reader.optional(node, "count", Reader::whole)?.unwrap_or(1);
    source.count(count).map_err(|error| node.blame(error))
}

impl Node {
    /// A name that results will show.
    pub(super) fn label(&self) -> Result<&str, InputError> {
        let label = self.text()?;
        if label.trim().is_empty() || label.len() > 200 || label.contains(char::is_control) {
            return Err(self
                .error("this is not fit for a name")
                .fix("give 1 to 200 bytes of text on one line"));
        }
        Ok(label)
    }
}

/// A distribution for each state. The model copies it into every move that enters the state.
fn by_state(
    reader: &mut Reader,
    node: &Node,
    states: usize,
) -> Result<Vec<Distribution>, InputError> {
    let items =
        node.list().map_err(|_| node.expected("a list with one distribution for each state"))?;
    let before = reader.entries();
    let laws = reader.each(items, Reader::count)?;
    reader.count_entries(node, (reader.entries() - before) * states)?;
    Ok(laws)
}

fn modulated(reader: &mut Reader, node: &Node) -> Result<Source, InputError> {
    let transitions = reader.transitions(&node["transitions"])?;
    let batch = &node["batch"];
    match batch.list() {
        Ok(rows @ [first, ..]) if first.list().is_ok() => Source::modulated_by_transition(
            &transitions,
            &reader.each(rows, |reader, row| by_state(reader, row, 1))?,
        ),
        _ => Source::modulated(&transitions, &by_state(reader, batch, transitions.len())?),
    }
    .map_err(|error| node.blame(error))
}

fn ibp(reader: &mut Reader, node: &Node) -> Result<Source, InputError> {
    let (rate, burst_factor) =
        (reader.number(&node["rate"])?, reader.number(&node["burst_factor"])?);
    let skew_factor = reader.optional(node, "skew_factor", Reader::number)?.unwrap_or(burst_factor);
    Source::ibp(rate, burst_factor, skew_factor).map_err(|error| node.blame(error))
}

fn mmbp(reader: &mut Reader, node: &Node) -> Result<Source, InputError> {
    let (rate, scv) = (reader.number(&node["rate"])?, reader.number(&node["scv"])?);
    let correlation = reader.optional(node, "correlation", Reader::number)?.unwrap_or(0.0);
    let peak = reader.optional(node, "peak", Reader::number)?.unwrap_or(1.0);
    let batch =
        reader.optional(node, "batch", Reader::duration)?.unwrap_or(Distribution::constant(1));
    Source::mmbp(rate, scv, correlation, peak, batch).map_err(|error| node.blame(error))
}

fn onoff(reader: &mut Reader, node: &Node) -> Result<Source, InputError> {
    let (on, off) = (reader.duration(&node["on"])?, reader.duration(&node["off"])?);
    let batch = reader.optional(node, "batch", Reader::count)?.unwrap_or(Distribution::constant(1));
    Source::onoff(on, off, batch).map_err(|error| node.blame(error))
}

fn train(reader: &mut Reader, node: &Node) -> Result<Source, InputError> {
    let (starts, length) = (&node["starts"], reader.duration(&node["length"])?);
    match reader.optional(node, "transitions", Reader::transitions)? {
        Some(transitions) => Source::train_in_environment(
            &transitions,
            &by_state(reader, starts, transitions.len())?,
            length,
        ),
        None if starts.list().is_ok() => {
            return Err(starts
                .error("a list of `starts` needs `transitions`")
                .fix("add the environment's matrix, or give one distribution"));
        }
        None => Source::train(reader.count(starts)?, length),
    }
    .map_err(|error| node.blame(error))
}

fn marked(reader: &mut Reader, node: &Node) -> Result<Source, InputError> {
    reader.ignore(node, "name", "the classes of a marked source have their own names");
    let classes = reader.each(node["class"].one_or_more(), |reader, class| {
        class.check_keys(CLASS, "this class")?;
        Ok((
            class["name"].label()?.to_owned(),
            reader.optional(class, "service", Reader::duration)?,
        ))
    })?;
    let names: Vec<&str> = classes.iter().map(|(name, _)| name.as_str()).collect();
    let batches = node["batch"].list()?;
    let packets = reader.each(batches, |reader, batch| {
        batch.check_keys(MARKED_BATCH, "this batch")?;
        reader.each(batch["packets"].list()?, |_, packet| find_class(packet, &names))
    })?;
    let matrices = reader.parts(&node["batch"], batches.iter().map(|batch| &batch["matrix"]))?;
    let batch: Vec<_> = packets.into_iter().zip(matrices).collect();
    reader.count_entries(
        &node["batch"],
        batch.iter().map(|(packets, matrix)| packets.len() * matrix.len().pow(2)).sum(),
    )?;
    let mut source = Source::marked(classes, &batch).map_err(|error| node.blame(error))?;
    for (index, class) in node["class"].one_or_more().iter().enumerate() {
        source =
            source.class_rules(index, rules(reader, class)?).map_err(|error| class.blame(error))?;
    }
    Ok(source)
}

/// The index of the class that `node` names, in its own letter case if several are alike.
pub(super) fn find_class(node: &Node, names: &[&str]) -> Result<usize, InputError> {
    let name = node.text()?;
    let alike: Vec<usize> =
        (0..names.len()).filter(|&index| same_name(names[index], name)).collect();
    match alike[..] {
        [only] => Some(only),
        _ => alike.into_iter().find(|&index| names[index] == name),
    }
    .ok_or_else(|| {
        node.error(format!("there is no class `{}`", clip(name)))
            .suggest(name, names.iter().copied())
    })
}
