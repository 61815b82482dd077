//! Scenario files, and the matrices, tables and traces that they refer to, read into models.

mod buffer;
mod case;
mod channel;
mod claim;
mod data;
mod diagnostic;
mod direct;
mod distribution;
mod document;
pub(crate) mod expression;
mod file;
mod files;
#[cfg(test)]
mod fuzz;
mod idle;
mod key;
mod limits;
mod matrices;
mod memory;
mod params;
mod printed;
mod quantity;
mod reader;
mod schema;
mod sections;
mod source;
mod sweep;
mod text;
mod top;
pub(crate) mod trace;
mod value;

use std::collections::{BTreeMap, BTreeSet};
use std::io::Cursor;
use std::path::Path;

pub use case::Case;
pub use claim::Claim;
pub use diagnostic::InputError;
use diagnostic::{Kind, clip};
use expression::{Expression, constant};
use file::ScenarioFile;
pub(crate) use files::DataFile;
use files::Files;
use limits::{NESTING, SCENARIO_BYTES};
use params::{Params, Values};
#[cfg(feature = "cli")]
pub(crate) use quantity::seconds;
pub use quantity::{parse_count, parse_duration, parse_fraction};
use reader::Reader;
pub use schema::json_schema;
use sweep::Sweep;
use text::Lines;
pub use value::{ClaimFunction, Value};

use crate::Error;
use crate::model::RunSettings;
use crate::results::Warning;

/// A scenario file. Loading checks its outline; the values are checked when a [`Case`] is built, so
/// that [`set`](Self::set) can change them first.
///
/// ```
/// use slotq::scenario::Scenario;
///
/// let mut scenario = Scenario::parse(
///     r#"
///     params = { rho = 0.5 }
///     source = [{ type = "iid", batch = { dist = "poisson", mean = "rho" } }]
///     "#,
/// )?;
/// scenario.set("rho", "3/4")?;
/// assert_eq!(scenario.case()?.model.load(), 0.75);
/// # Ok::<(), slotq::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Scenario {
    encoding_warning: Option<Warning>,
    file: ScenarioFile,
    /// The first place that no key or value built in memory has.
    free_place: usize,
    sweep: Sweep,
    run: RunSettings,
    /// What was [`set`](Self::set), as it was written.
    pub(crate) overrides: BTreeMap<String, String>,
}

/// One point of a sweep.
#[derive(Debug)]
#[non_exhaustive]
pub struct SweepPoint {
    /// The value of every parameter, or only of the swept ones if the others cannot be worked out.
    pub params: BTreeMap<String, f64>,
    /// The case there. [`Error::is_unstable`] tells an overloaded buffer from a fault in the file.
    pub case: Result<Case, Error>,
}

impl Scenario {
    /// Reads a file. The paths in it are relative to its folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Ok(Self::read(Lines::open(path, SCENARIO_BYTES)?, path.parent().unwrap_or(Path::new("")))?)
    }

    /// Reads a scenario's text. The paths in it are relative to the current folder.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Self::from_bytes("scenario", text.into())
    }

    /// As [`parse`](Self::parse), for a text that the user never saw: messages name no place in it.
    pub(crate) fn generated(text: &str) -> Result<Self, Error> {
        Self::from_bytes("", text.into())
    }

    /// Reads the bytes of a file, in any encoding that [`load`](Self::load) takes. Messages call it `name`.
    pub fn from_bytes(name: &str, bytes: Vec<u8>) -> Result<Self, Error> {
        let lines = Lines::new(name.to_owned(), Cursor::new(bytes), SCENARIO_BYTES)?;
        Ok(Self::read(lines, Path::new(""))?)
    }

    fn read(mut lines: Lines, folder: &Path) -> Result<Self, InputError> {
        let text = lines.read_all(SCENARIO_BYTES)?;
        let outline = document::parse(&text).and_then(|root| Ok((top::check(&root)?, root)));
        let (params, root) = outline.map_err(|error| {
            let error = error.within(lines.name(), &text);
            match error.line() {
                Some(line) if Some(line) == lines.first_legacy_line() => error
                    .fix("this line is not UTF-8, which may be the cause: save the file as UTF-8"),
                _ => error,
            }
        })?;
        let (name, files) = (lines.name().to_owned(), Files::new(&root, folder));
        let file =
            ScenarioFile { name, text, root, files, params, used_by_settings: BTreeSet::new() };
        Ok(Self {
            encoding_warning: lines.encoding_warning(),
            ..Self::of(file, memory::FIRST_PLACE)?
        })
    }

    /// A scenario with the keys of a file, built in memory. Messages name the path of the key at fault, and
    /// the paths of data files are relative to the current folder.
    pub fn from_value(value: &Value) -> Result<Self, Error> {
        check_depth(value)?;
        let mut free_place = memory::FIRST_PLACE;
        let root = memory::node(value, &mut free_place);
        let mut file = ScenarioFile {
            name: String::new(),
            text: value.to_toml(),
            files: Files::new(&root, Path::new("")),
            root,
            params: Params::default(),
            used_by_settings: BTreeSet::new(),
        };
        file.params = top::check(&file.root).map_err(|error| file.locate(error))?;
        Ok(Self::of(file, free_place)?)
    }

    fn of(file: ScenarioFile, free_place: usize) -> Result<Self, InputError> {
        let (sweep, run, overrides) = Default::default();
        let mut scenario = Self { file, free_place, encoding_warning: None, sweep, run, overrides };
        scenario.read_settings()?;
        Ok(scenario)
    }

    /// Adds a claim with the keys of `[[claim]]`, whose `formula` may be a [function](Value::Function). It is
    /// checked when a case is built, and is no part of the [`text`](Self::text).
    pub fn add_claim(&mut self, claim: &Value) -> Result<(), Error> {
        check_depth(claim)?;
        let claim = memory::node(claim, &mut self.free_place);
        if claim.get("file").is_some() {
            let error = InputError::new("a claim that is added cannot have a `file`");
            return Err(error.fix("give a `formula`, or list the claim in the scenario").into());
        }
        self.file.root.append("claim", claim);
        Ok(())
    }

    /// Reads the tables that all points share.
    fn read_settings(&mut self) -> Result<(), InputError> {
        let mut reader = Reader::new(&self.file, Values::new());
        let sweep = reader
            .optional(&self.file.root, "sweep", Sweep::read)
            .map_err(|error| self.file.locate(error))?;
        let run = reader
            .optional(&self.file.root, "run", sections::run)
            .map_err(|error| self.file.locate(error))?;
        self.file.used_by_settings =
            reader.params.used().iter().map(|&name| name.to_owned()).collect();
        (self.sweep, self.run) = (sweep.unwrap_or_default(), run.unwrap_or_default());
        Ok(())
    }

    /// The parameter, or else the key, that a caller means by `name`.
    pub(crate) fn settable(&self, name: &str) -> Result<String, InputError> {
        let name = name.trim();
        let found = self
            .file
            .params
            .find(name)
            .map(str::to_owned)
            .or_else(|| direct::find(&self.file, name));
        found.ok_or_else(|| self.file.params.unknown(name))
    }

    /// Gives a parameter another number or expression; a swept one is then no longer swept. `servers`,
    /// `capacity`, `system_capacity` and a class's `NAME.capacity` and `NAME.patience` can be set even where the file has no such parameters.
    pub fn set(&mut self, name: &str, expression: &str) -> Result<(), Error> {
        let name = self.settable(name)?;
        let locate = |error: InputError| {
            error.within(&format!("the value for `{}`", clip(&name)), expression)
        };
        let parsed = Expression::parse(expression).map_err(locate)?;
        if let Some((unknown, span)) = parsed
            .names()
            .find(|(name, _)| self.file.params.find(name).is_none() && constant(name).is_none())
        {
            return Err(locate(self.file.params.unknown(unknown).at(span)).into());
        }
        let mut changed = self.clone();
        changed.file.params.set(&name, parsed);
        changed.read_settings()?;
        changed.overrides.insert(name, expression.trim().to_owned());
        *self = changed;
        Ok(())
    }

    /// Whether a class has this name, even one that some values of the parameters leave out of the model.
    pub(crate) fn names_class(&self, name: &str) -> bool {
        self.file.names_class(name)
    }

    /// The title, if it has one.
    pub fn title(&self) -> Option<&str> {
        self.file.root.get("title")?.text().ok()
    }

    /// The file's text, in UTF-8 with `\n` for line ends. It does not show what was [`set`](Self::set).
    pub fn text(&self) -> &str {
        &self.file.text
    }

    /// The `[run]` table.
    pub fn run(&self) -> RunSettings {
        self.run.clone()
    }

    /// Settings without effect, renormalised rows and doubts about data files, each with its place.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut reader = Reader::new(&self.file, self.sweep.point(0));
        reader.warnings.extend(self.encoding_warning.clone());
        // A fault is reported when the case is built; the warnings up to there still hold.
        let _ = case::read(&mut reader);
        reader.warnings
    }

    /// The matrices, traces and claim tables that it refers to.
    pub(crate) fn data_files(&self) -> &[DataFile] {
        &self.file.files.listed
    }

    /// The same scenario, reading each data file from its [`copy_name`](DataFile::copy_name) in `folder`.
    pub(crate) fn with_data_in(mut self, folder: &Path) -> Self {
        self.file.files.listed.iter_mut().for_each(|file| file.path = folder.join(&file.copy_name));
        self
    }

    /// Reports the first pass over each trace to `monitor`, which can also cancel it. That pass is made
    /// when the first case is built.
    #[must_use]
    pub fn monitor(mut self, monitor: crate::Monitor) -> Self {
        self.file.files.monitor = monitor;
        self
    }

    /// The swept parameters, in the order of the file.
    pub fn swept(&self) -> Vec<String> {
        self.sweep.names().map(str::to_owned).collect()
    }

    /// The points of the sweep, or the only point, each built when it is reached. The last swept
    /// parameter changes fastest.
    pub fn cases(&self) -> impl ExactSizeIterator<Item = SweepPoint> {
        (0..self.sweep.len()).map(|index| self.point(index))
    }

    /// The point that [`cases`](Self::cases) gives at `index`.
    pub(crate) fn point(&self, index: usize) -> SweepPoint {
        let swept = self.sweep.point(index);
        let mut reader = Reader::new(&self.file, swept.clone());
        let case = case::read(&mut reader).map_err(|error| self.file.locate(error).into());
        SweepPoint { params: reader.params.all().unwrap_or(swept), case }
    }

    /// The case of a scenario without a sweep.
    pub fn case(&self) -> Result<Case, Error> {
        self.case_with(&[])
    }

    /// The case with these values in place of the file's. They must include every swept parameter.
    pub fn case_with(&self, values: &[(&str, f64)]) -> Result<Case, Error> {
        Ok(self.build(Values::new(), values)?)
    }

    fn build(&self, mut given: Values, values: &[(&str, f64)]) -> Result<Case, InputError> {
        for &(name, value) in values {
            if !value.is_finite() {
                return Err(InputError::new(format!("`{}` cannot be {value}", clip(name))));
            }
            given.insert(self.settable(name)?, value);
        }
        case::read(&mut Reader::new(&self.file, given)).map_err(|error| self.file.locate(error))
    }

    /// Whether a parameter must be a whole number, as one that gives a `count` must. An unknown name is
    /// an error.
    pub(crate) fn must_be_whole(&self, name: &str) -> Result<bool, Error> {
        let name = self.settable(name)?;
        let first = self.sweep.point(0);
        let values = Reader::new(&self.file, first.clone())
            .params
            .all()
            .map_err(|error| self.file.locate(error))?;
        // Expressions may scale or round it, so the only sure test is to try a value just off the file's.
        let nudged = values.get(&name).unwrap_or(&1.0) + 1e-3 * std::f64::consts::E;
        Ok(self.build(first, &[(&name, nudged)]).is_err_and(|error| error.kind() == Kind::NotWhole))
    }
}

fn check_depth(value: &Value) -> Result<(), InputError> {
    if value.depth(NESTING + 1) > NESTING {
        return Err(InputError::new(format!(
            "lists and tables are nested more than {NESTING} deep"
        )));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parameter_must_be_whole_only_if_it_reaches_a_whole_key_unrounded() {
        let text = "[params]\nn = 2\ncopies = '2 * n'\nms = 5\nrho = 1\n[buffer]\ncapacity = 'floor(3.2 * ms)'\n\
        [[source]]\ntype = 'iid'\ncount = 'copies'\nbatch = { dist = 'bernoulli', p = 'rho' }";
        let scenario = Scenario::parse(text).unwrap();
        assert_eq!(
            ["n", "copies", "ms", "rho", "servers"]
                .map(|name| scenario.must_be_whole(name).unwrap()),
            [true, true, false, false, true]
        );
        assert!(scenario.must_be_whole("m").is_err());
    }
}
