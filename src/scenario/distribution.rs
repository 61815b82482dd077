//! Distributions: a bare number, or a table with `dist`.

use super::InputError;
use super::document::{Node, Value};
use super::expression::snapped;
use super::key::{Key, NUMBERS, Shape, Variant, optional, required};
use super::limits::MIXTURE_DEPTH;
use super::reader::Reader;
use crate::model::{Distribution, ModelError};

/// Where a distribution stands: the value it starts from, and how deep in mixtures it lies.
#[derive(Clone, Copy)]
pub(super) struct Context {
    start: u64,
    depth: usize,
}

type Read = fn(&mut Reader, &Node, Context) -> Result<Distribution, InputError>;

pub(super) const COMMON: &[Key] = &[
    required("dist", Shape::Text, "the kind of distribution"),
    optional(
        "min",
        Shape::Number,
        "the least value; by default 0 for a count and 1 for a duration",
    ),
];
const MEAN: Key = required("mean", Shape::Number, "the mean of the whole variable, `min` included");
const P: Key = required("p", Shape::Number, "the probability of a success");

pub(super) static DISTRIBUTIONS: &[Variant<Read>] = &[
    Variant {
        name: "constant",
        keys: &[required("value", Shape::Number, "the only value")],
        read: constant,
    },
    Variant {
        name: "bernoulli",
        keys: &[P],
        read: |reader, node, context| {
            context.shift(node, Distribution::bernoulli(reader.number(&node["p"])?))
        },
    },
    Variant {
        name: "binomial",
        keys: &[required("n", Shape::Number, "the number of trials"), P],
        read: |reader, node, context| {
            context.shift(
                node,
                Distribution::binomial(reader.whole(&node["n"])?, reader.number(&node["p"])?),
            )
        },
    },
    Variant {
        name: "poisson",
        keys: &[MEAN],
        read: |reader, node, context| {
            context.shift(node, Distribution::poisson(context.excess(reader, node)?))
        },
    },
    Variant {
        name: "geometric",
        keys: &[MEAN],
        read: |reader, node, context| {
            context.shift(node, Distribution::geometric(context.excess(reader, node)?))
        },
    },
    Variant {
        name: "negative_binomial",
        keys: &[
            required("r", Shape::Number, "the shape: so many geometric variables are summed"),
            MEAN,
        ],
        read: |reader, node, context| {
            context.shift(
                node,
                Distribution::negative_binomial(
                    snapped(reader.number(&node["r"])?),
                    context.excess(reader, node)?,
                ),
            )
        },
    },
    Variant {
        name: "uniform",
        keys: &[required("max", Shape::Number, "the largest value")],
        read: |reader, node, context| {
            Distribution::uniform(context.start, reader.whole(&node["max"])?)
                .map_err(|error| node.blame(error))
        },
    },
    Variant {
        name: "pmf",
        keys: &[
            required("p", NUMBERS, "the probability of each value"),
            optional("values", NUMBERS, "the values; by default `min`, `min` + 1, ..."),
        ],
        read: pmf,
    },
    Variant {
        name: "mixture",
        keys: &[
            required("weights", NUMBERS, "the probability of each part"),
            required("of", Shape::List(&Shape::Distribution), "the parts"),
        ],
        read: mixture,
    },
    Variant {
        name: "clumped",
        keys: &[
            MEAN,
            required(
                "factor",
                Shape::Number,
                "the variance over that of a Poisson distribution with this mean",
            ),
        ],
        read: |reader, node, context| {
            context.shift(
                node,
                Distribution::clumped(
                    context.excess(reader, node)?,
                    reader.number(&node["factor"])?,
                ),
            )
        },
    },
    Variant {
        name: "phase_type",
        keys: &[
            required("initial", NUMBERS, "the probability of starting in each phase"),
            required(
                "matrix",
                Shape::Matrix,
                "the moves between phases; what a row lacks of 1 ends the time",
            ),
        ],
        read: |reader, node, context| {
            context.shift(
                node,
                Distribution::phase_type(
                    &reader.probabilities(&node["initial"])?,
                    &reader.substochastic(&node["matrix"])?,
                ),
            )
        },
    },
    Variant {
        name: "zeta",
        keys: &[required(
            "exponent",
            Shape::Number,
            "the power by which the probabilities fall; above 2",
        )],
        read: |reader, node, context| {
            context.shift(node, Distribution::zeta(reader.number(&node["exponent"])?))
        },
    },
];

impl Reader<'_> {
    /// A number of packets or trains, which starts at 0.
    pub(super) fn count(&mut self, node: &Node) -> Result<Distribution, InputError> {
        read(self, node, Context { start: 0, depth: 0 })
    }

    /// A number of slots, which starts at 1.
    pub(super) fn duration(&mut self, node: &Node) -> Result<Distribution, InputError> {
        read(self, node, Context { start: 1, depth: 0 })
    }
}

fn read(reader: &mut Reader, node: &Node, context: Context) -> Result<Distribution, InputError> {
    const EXAMPLE: &str =
        "a bare number is a constant; for a random one write { dist = \"geometric\", mean = 2.5 }";
    reader.count_entries(node, 1)?;
    match node.value {
        Value::Table(_) => {
            let variant = node.variant("distribution", COMMON, DISTRIBUTIONS)?;
            let start = reader.optional(node, "min", Reader::whole)?.unwrap_or(context.start);
            (variant.read)(reader, node, Context { start, ..context })
        }
        Value::List(_) | Value::Other(_) => Err(node.expected("one distribution").fix(EXAMPLE)),
        _ => {
            reader.number(node)?;
            fixed(node, reader.whole(node).map_err(|error| error.fix(EXAMPLE))?)
        }
    }
}

impl Context {
    /// The mean of what lies above the start.
    fn excess(self, reader: &mut Reader, table: &Node) -> Result<f64, InputError> {
        let mean = snapped(reader.number(&table["mean"])?);
        if mean < self.start as f64 {
            let error = table["mean"]
                .error(format!("the mean is {mean}, but the least value is {}", self.start));
            return Err(error.fix("`mean` is that of the whole variable; counts start at 0 and durations at 1, unless `min` moves the start"));
        }
        Ok(mean - self.start as f64)
    }

    fn shift(
        self,
        table: &Node,
        from_zero: Result<Distribution, ModelError>,
    ) -> Result<Distribution, InputError> {
        from_zero.and_then(|law| law.shifted(self.start)).map_err(|error| table.blame(error))
    }
}

fn fixed(node: &Node, value: u64) -> Result<Distribution, InputError> {
    Distribution::pmf(&[value], &[1.0])
        .map_err(|error| node.error(format!("{value} is too large")).fix(error.fix))
}

fn constant(reader: &mut Reader, node: &Node, _: Context) -> Result<Distribution, InputError> {
    reader.ignore(node, "min", "`value` is the only value");
    fixed(&node["value"], reader.whole(&node["value"])?)
}

fn pmf(reader: &mut Reader, node: &Node, context: Context) -> Result<Distribution, InputError> {
    let p = reader.probabilities(&node["p"])?;
    let values = match node.get("values") {
        Some(values) => {
            reader.ignore(node, "min", "`values` lists the values");
            reader.each(values.list()?, Reader::whole)?
        }
        None => (context.start..).take(p.len()).collect(),
    };
    Distribution::pmf(&values, &p).map_err(|error| node.blame(error))
}

/// A mixture's `min` is the start of those parts that have none of their own.
fn mixture(reader: &mut Reader, node: &Node, context: Context) -> Result<Distribution, InputError> {
    if context.depth == MIXTURE_DEPTH {
        let error =
            node.error(format!("mixtures are nested deeper than the limit of {MIXTURE_DEPTH}"));
        return Err(error.fix("multiply the weights out into one mixture"));
    }
    let inner = Context { depth: context.depth + 1, ..context };
    let parts = reader.each(node["of"].list()?, |reader, part| read(reader, part, inner))?;
    let mixture = Distribution::mixture(&reader.probabilities(&node["weights"])?, parts)
        .map_err(|error| node.blame(error))?;
    match node.get("min") {
        Some(min) if mixture.min() < context.start => Err(min
            .error(format!("`min` is {}, but a part can be {}", context.start, mixture.min()))
            .fix("give each part its own `min`")),
        _ => Ok(mixture),
    }
}
