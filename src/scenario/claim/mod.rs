//! `[[claim]]`: the user's own formula or table, to be judged like a built-in approximation.

mod table;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub(super) use table::{ClaimTable, ClaimTableFormat};

use super::data::{DECIMAL, decimal_mark};
use super::diagnostic::clip;
use super::document::{Function, Node, Value};
use super::expression::{Expression, constant};
use super::key::{Key, Shape, optional, required};
use super::limits::CLAIMS;
use super::params::Values;
use super::reader::Reader;
use super::source::find_class;
use super::{InputError, sections};
use crate::model::{Features, Measure, Metric, Model, Source};
use crate::results::{Findings, Kind, Quantity, Row, Statistic, Warning};

const STATISTICS: &[Statistic] =
    &[Statistic::Mean, Statistic::Variance, Statistic::Ccdf, Statistic::Quantile];

pub(super) const KEYS: &[Key] = &[
    optional("name", Shape::Text, "its name in results"),
    required("metric", sections::METRIC, "the metric that it is about, such as \"delay\""),
    optional("class", Shape::Text, "the class that it is about; by default all packets"),
    required(
        "statistic",
        Shape::Word(|| STATISTICS.iter().map(|statistic| statistic.name()).collect()),
        "`mean`, `variance`, `ccdf` or `quantile`",
    ),
    optional(
        "formula",
        Shape::Number,
        "an expression in x, the parameters and the model's figures",
    ),
    optional("file", Shape::Text, "a table of x and value, in place of `formula`"),
    optional("column", Shape::Number, "the name or number of the table's column of values"),
    DECIMAL,
    optional("from", Shape::Number, "the least threshold for which a ccdf is claimed"),
    optional("tolerance", Shape::Number, "the relative error beyond which the claim fails the run"),
];

type Figure = (&'static str, fn(&Model) -> Option<f64>);

/// What a formula can use of the model. A parameter of the same name hides it.
const FIGURES: &[Figure] = &[
    ("load", |model| Some(model.load())),
    ("servers", |model| Some(model.buffer().servers as f64)),
    ("capacity", |model| model.buffer().capacity.map(|capacity| capacity as f64)),
    ("arrival_mean", |model| Some(model.arrival_rate())),
    ("arrival_variance", |model| Some(model.arrival_cumulants().variance)),
    ("service_mean", |model| {
        Some(model.load() * model.mean_working_servers() / model.arrival_rate())
    }),
    ("burst_factor", Model::burst_factor),
    ("skew_factor", Model::skew_factor),
    ("dominant_pole", Model::dominant_pole),
];

/// So many thresholds of a table are added to those that a result must hold.
const ADDED_THRESHOLDS: usize = 20;

/// What the user says that a statistic is.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Claim {
    /// Its name, which is the `method` of its rows.
    pub name: String,
    /// The metric that it is about.
    pub metric: Metric,
    /// The class, as rows name it; `None` for all packets.
    pub class: Option<String>,
    /// The statistic that it gives.
    pub statistic: Statistic,
    /// The relative error beyond which it fails the run.
    pub tolerance: Option<f64>,
    from: f64,
    body: Body,
}

#[derive(Debug, Clone)]
enum Body {
    /// With the values of the names in it, x aside.
    Formula(Expression, Values),
    /// With the values of the parameters that choose among its rows.
    Table(Arc<ClaimTable>, Values),
    /// With the parameters and the figures that the model has.
    Function(Function, Values),
}

/// A claim that has yet to learn the model's figures.
pub(super) struct Draft(Claim);

pub(super) fn read_all(
    reader: &mut Reader,
    features: Features,
    sources: &[Source],
) -> Result<Vec<Draft>, InputError> {
    let nodes = reader.scenario.root.get("claim").map_or(&[][..], Node::one_or_more);
    let mut drafts: Vec<Draft> = Vec::new();
    for node in nodes {
        if drafts.len() == CLAIMS {
            return Err(node.error(format!("there are more claims than the limit of {CLAIMS}")));
        }
        let claim = read(reader, node, drafts.len(), sources)?;
        if let Some(reason) = claim.metric.absence(features) {
            let error = node["metric"].error(format!("there is no `{}`: {reason}", claim.metric));
            return Err(error.fix("add what it needs to the model, or claim another metric"));
        }
        let subject = |claim: &Claim| {
            (claim.name.clone(), claim.metric, claim.class.clone(), claim.statistic)
        };
        if drafts.iter().any(|earlier| subject(&earlier.0) == subject(&claim)) {
            return Err(node
                .error(format!("two claims about one statistic are named `{}`", claim.name))
                .fix("give each its own `name`"));
        }
        drafts.push(Draft(claim));
    }
    Ok(drafts)
}

fn read(
    reader: &mut Reader,
    node: &Node,
    index: usize,
    sources: &[Source],
) -> Result<Claim, InputError> {
    node.check_keys(KEYS, "this claim")?;
    let metric = sections::metric(&node["metric"])?;
    let statistic =
        *node["statistic"].choose("statistic", STATISTICS, |statistic| statistic.name())?;
    if metric.has_only_mean() && statistic != Statistic::Mean {
        return Err(node["statistic"]
            .error(format!("`{metric}` has only a mean"))
            .fix("write statistic = \"mean\""));
    }
    let from =
        reader.optional(node, "from", Reader::number)?.filter(|_| statistic == Statistic::Ccdf);
    if statistic != Statistic::Ccdf {
        reader.ignore(node, "from", "only a ccdf has thresholds");
    }
    let body = match (node.get("formula"), node.get("file")) {
        (Some(formula), None) => {
            reader.ignore(node, "column", "this claim is a formula");
            reader.ignore(node, "decimal", "this claim is a formula");
            read_formula(reader, formula, statistic)?
        }
        (None, Some(_)) => read_table(reader, node, statistic)?,
        _ => {
            return Err(node
                .error("a claim needs either `formula` or `file`")
                .fix("give one of them, as in formula = \"load^(x + 1)\""));
        }
    };
    Ok(Claim {
        name: node
            .get("name")
            .map(Node::label)
            .transpose()?
            .map_or_else(|| format!("claim{}", index + 1), str::to_owned),
        metric,
        class: node.get("class").map(|class| read_class(class, sources)).transpose()?,
        statistic,
        tolerance: reader.optional(node, "tolerance", Reader::positive)?,
        from: from.unwrap_or(0.0),
        body,
    })
}

fn read_class(node: &Node, sources: &[Source]) -> Result<String, InputError> {
    let names_of = |(index, source): (usize, &Source)| {
        source.classes.iter().map(|class| class.name_at(index)).collect::<Vec<_>>()
    };
    let mut names: Vec<String> = sources.iter().enumerate().flat_map(names_of).collect();
    let index = find_class(node, &names.iter().map(String::as_str).collect::<Vec<_>>())?;
    Ok(names.swap_remove(index))
}

fn has_argument(statistic: Statistic) -> bool {
    matches!(statistic, Statistic::Ccdf | Statistic::Quantile)
}

fn figure(name: &str) -> Option<&'static Figure> {
    FIGURES.iter().find(|figure| figure.0.eq_ignore_ascii_case(name))
}

fn read_formula(
    reader: &mut Reader,
    node: &Node,
    statistic: Statistic,
) -> Result<Body, InputError> {
    if let Value::Function(function) = &node.value {
        // The function may use any parameter, so none is without effect.
        let scenario = reader.scenario;
        scenario.params.names().try_for_each(|name| reader.params.value(name).map(drop))?;
        return Ok(Body::Function(function.clone(), Values::new()));
    }
    let (formula, params) = (node.expression()?, &reader.scenario.params);
    let mut values = Values::new();
    for (name, span) in formula.names() {
        let error = |cause: String| node.relocate(InputError::new(cause).at(span.clone()));
        match params.find(name) {
            Some("x") if has_argument(statistic) => {
                return Err(error("`x` is both the claim's argument and a parameter".into())
                    .fix("rename the parameter"));
            }
            _ if name == "x" && has_argument(statistic) => {}
            Some(param) => drop(values.insert(name.to_owned(), reader.params.value(param)?)),
            None if figure(name).is_some() || constant(name).is_some() => {}
            None if name == "x" => {
                return Err(error(format!("a {} does not depend on x", statistic.name()))
                    .fix("for a tail, write statistic = \"ccdf\""));
            }
            None => {
                let known =
                    params.names().chain(FIGURES.iter().map(|figure| figure.0)).chain(["x"]);
                return Err(error(format!("unknown name `{}`", clip(name))).suggest(name, known));
            }
        }
    }
    Ok(Body::Formula(formula, values))
}

fn read_table(reader: &mut Reader, node: &Node, statistic: Statistic) -> Result<Body, InputError> {
    let scenario = reader.scenario;
    let swept = scenario.root.get("sweep").map_or(Ok(&[][..]), Node::entries)?;
    let format = ClaimTableFormat {
        path: scenario.files.path(&node["file"])?,
        statistic,
        column: node.get("column").map(Node::column).transpose()?,
        decimal: decimal_mark(node)?,
        params: swept
            .iter()
            .filter_map(|entry| scenario.params.find(&entry.key))
            .map(str::to_owned)
            .collect(),
    };
    let table = scenario.files.cached(format.clone(), || ClaimTable::read(&format))?;
    Ok(Body::Table(table, Values::new()))
}

impl Draft {
    pub(super) fn about(self, model: &Model, params: &Values) -> Claim {
        let mut claim = self.0;
        match &mut claim.body {
            Body::Formula(formula, values) => {
                for (name, (_, of)) in
                    formula.names().filter_map(|(name, _)| Some((name, figure(name)?)))
                {
                    values.entry(name.to_owned()).or_insert_with(|| of(model).unwrap_or(f64::NAN));
                }
            }
            Body::Table(_, values) => values.clone_from(params),
            Body::Function(_, values) => {
                values.extend(
                    FIGURES.iter().filter_map(|(name, of)| Some((name.to_string(), of(model)?))),
                );
                values.extend(params.clone());
            }
        }
        // The only class has no rows of its own: those for all packets are about it.
        claim.class.take_if(|class| matches!(model.classes(), [only] if only.name == *class));
        claim
    }
}

impl Claim {
    /// Adds to `measure` what is needed to judge this claim.
    pub(super) fn extend(&self, measure: &mut Measure, model: &Model) {
        measure.include(self.metric, model);
        let Body::Table(table, params) = &self.body else { return };
        let arguments = table.at(params).filter_map(|(x, _)| x).filter(|&x| x >= self.from);
        if self.statistic == Statistic::Quantile {
            return measure.quantiles.extend(arguments.take(ADDED_THRESHOLDS));
        }
        let mut thresholds: Vec<u64> = arguments.map(|x| x as u64).collect();
        if thresholds.len() > ADDED_THRESHOLDS {
            let curve = measure.thresholds(u64::MAX);
            thresholds.retain(|x| curve.binary_search(x).is_err());
        }
        measure
            .at
            .extend(thresholds.iter().step_by(thresholds.len().div_ceil(ADDED_THRESHOLDS).max(1)));
    }

    /// Its rows. A formula is evaluated at the `thresholds` of a ccdf, or at the measure's quantiles;
    /// a table gives the rows that it has. Where there is no finite value, a warning says so.
    pub(crate) fn findings(&self, measure: &Measure, thresholds: &[u64]) -> Findings {
        let is_claimed = |x: &Option<f64>| x.is_none_or(|x| x >= self.from);
        let mut arguments: Vec<Option<f64>> = match self.statistic {
            Statistic::Ccdf => thresholds.iter().map(|&x| Some(x as f64)).collect(),
            Statistic::Quantile => measure.quantiles.iter().copied().map(Some).collect(),
            _ => vec![None],
        };
        arguments.retain(is_claimed);
        let values: Vec<(Option<f64>, f64)> = match &self.body {
            Body::Table(table, params) => table.at(params).filter(|(x, _)| is_claimed(x)).collect(),
            _ if arguments.is_empty() => Vec::new(),
            Body::Formula(formula, values) => {
                let value = |x: Option<f64>| {
                    formula.evaluate(|name| x.filter(|_| name == "x").or(values.get(name).copied()))
                };
                arguments.into_iter().map(|x| (x, value(x))).collect()
            }
            Body::Function(Function(function), values) => {
                let given =
                    function(&arguments.iter().flatten().copied().collect::<Vec<_>>(), values);
                arguments
                    .into_iter()
                    .zip(given.into_iter().chain(std::iter::repeat(f64::NAN)))
                    .collect()
            }
        };
        let mut findings = Findings::default();
        findings.warnings.extend(self.gap(&values).map(|gap| {
            Warning::new("claim_undefined", format!("the claim `{}` {gap}", self.name))
        }));
        for (at, value) in values.into_iter().filter(|(_, value)| value.is_finite()) {
            let quantity = Quantity {
                metric: self.metric,
                class: self.class.clone(),
                statistic: self.statistic,
                at,
            };
            findings.rows.push(Row {
                tolerance: self.tolerance,
                ..Row::new(quantity, Kind::Claim, &self.name, value)
            });
        }
        findings
    }

    /// Why some or all of its values are missing, if so.
    fn gap(&self, values: &[(Option<f64>, f64)]) -> Option<String> {
        if values.is_empty() {
            return Some("has no value to be judged here".to_owned());
        }
        let (x, _) = values.iter().find(|(_, value)| !value.is_finite())?;
        let missing = match &self.body {
            Body::Formula(_, values) => values.iter().find(|(_, value)| !value.is_finite()),
            Body::Table(..) | Body::Function(..) => None,
        };
        Some(match (missing, x) {
            (Some((name, _)), _) => format!("uses `{name}`, which this model does not have"),
            (None, Some(x)) => {
                format!("is undefined or infinite at x = {x}, and is not judged there")
            }
            (None, None) => "is undefined or infinite, and is not judged".to_owned(),
        })
    }
}
