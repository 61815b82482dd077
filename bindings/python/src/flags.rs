//! Keyword arguments, which arrive as the text of the flags and are parsed as the command line parses them.

use std::collections::BTreeMap;
use std::time::Duration;

use pyo3::prelude::*;
use slotq::campaign::Shard;
use slotq::scenario::{parse_count, parse_duration, parse_fraction};
use slotq::{Simd, Study, fit};

use crate::error::invalid;

/// A switch is on if it is present.
#[derive(Default, FromPyObject)]
pub struct Flags(BTreeMap<String, String>);

/// The flags of a run with a folder.
pub struct FolderFlags {
    pub shard: Option<Shard>,
    pub restart: bool,
    pub checkpoint_every: Option<Duration>,
}

pub fn parsed<T, E: ToString>(
    name: &str,
    text: &str,
    parse: impl Fn(&str) -> Result<T, E>,
) -> PyResult<T> {
    parse(text)
        .map_err(|cause| invalid(format!("invalid value for `{name}`: {}", cause.to_string())))
}

fn parse_simd(text: &str) -> Result<Simd, &'static str> {
    match text {
        "auto" => Ok(Simd::Auto),
        "avx512" => Ok(Simd::Avx512),
        "avx2" => Ok(Simd::Avx2),
        "scalar" => Ok(Simd::Scalar),
        _ => Err("give `auto`, `avx512`, `avx2` or `scalar`"),
    }
}

impl Flags {
    pub fn get<T, E: ToString>(
        &self,
        name: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> PyResult<Option<T>> {
        self.0.get(name).map(|text| parsed(name, text, parse)).transpose()
    }

    pub fn is_on(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// What applies the flags that were given to a study.
    pub fn study(&self) -> PyResult<impl FnOnce(Study) -> Study + Send + use<>> {
        fn set<T>(study: Study, value: Option<T>, setter: fn(Study, T) -> Study) -> Study {
            value.into_iter().fold(study, setter)
        }

        let count = |name| self.get(name, parse_count);
        let counts: [(_, fn(_, _) -> _); 4] = [
            (count("seed")?, Study::seed),
            (count("slots")?, Study::slots),
            (count("replications")?, Study::replications),
            (count("warmup")?, Study::warmup),
        ];
        let (precision, time) =
            (self.get("precision", parse_fraction)?, self.get("time", parse_duration)?);
        let [rare, plain_engine] =
            ["rare", "plain_engine"].map(|name| self.is_on(name).then_some(true));
        let threads = count("threads")?.map(|n| n.try_into().unwrap_or(usize::MAX));
        let simd = self.get("simd", parse_simd)?;
        Ok(move |mut study| {
            for (value, setter) in counts {
                study = set(study, value, setter);
            }
            study = set(study, precision, Study::precision);
            study = set(study, time, Study::time);
            study = set(study, rare, Study::rare);
            study = set(study, plain_engine, Study::plain_engine);
            study = set(study, threads, Study::threads);
            set(study, simd, Study::simd)
        })
    }

    pub fn folder(&self) -> PyResult<FolderFlags> {
        Ok(FolderFlags {
            shard: self.get("shard", str::parse)?,
            restart: self.is_on("restart"),
            checkpoint_every: self.get("checkpoint_every", parse_duration)?,
        })
    }

    pub fn fit(&self) -> PyResult<fit::Options> {
        let mut options = fit::Options::default();
        options.keys =
            fit::KEYS.iter().filter_map(|&key| Some((key, self.0.get(key)?.clone()))).collect();
        options.states =
            self.get("states", parse_count)?.map(|n| n.try_into().unwrap_or(usize::MAX));
        options.servers = self.get("servers", parse_count)?;
        options.method = self.get("method", str::parse)?;
        Ok(options)
    }
}
