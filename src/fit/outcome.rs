//! What a fit reports.

use std::str::FromStr;

use serde::Serialize;

use super::scales::Measured;
use super::tail::TailPoint;
use crate::Error;
use crate::results::Warning;

/// A way to fit a source.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// Maximum likelihood, which weighs short time scales most.
    Likelihood,
    /// A product of two-state chains that matches the variance over all time scales, and the queues.
    Multiscale,
}

impl Method {
    /// The word for it in flags and reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Likelihood => "likelihood",
            Self::Multiscale => "multiscale",
        }
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self, Error> {
        let mut methods = [Self::Likelihood, Self::Multiscale].into_iter();
        methods.find(|method| method.name().eq_ignore_ascii_case(word)).ok_or_else(|| {
            Error::refused("there is no such method of fitting", "give likelihood or multiscale")
        })
    }
}

/// A trace, beside the source that was fitted to it.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Fit {
    /// The trace's length.
    pub slots: u64,
    /// The fitted source's states.
    pub states: usize,
    /// The method that gave it.
    pub method: Method,
    /// The servers of the buffer in `scenario` and `tail`.
    pub servers: u64,
    /// That buffer's load.
    pub load: f64,
    /// The mean packets in a slot.
    pub rate: Pair<f64>,
    /// Their variance.
    pub variance: Pair<f64>,
    /// The burst factor, which a trace shows only if it is long beside its bursts.
    pub burst_factor: Pair<Option<Measured>, Option<f64>>,
    /// The skew factor, likewise.
    pub skew_factor: Pair<Option<Measured>, Option<f64>>,
    /// The index of dispersion at time scales of 1, 2, 4, ... slots.
    pub dispersion: Vec<Dispersion>,
    /// The tail of the queue content.
    pub tail: Vec<TailPoint>,
    /// The buffers in which the candidates were judged, by rising load.
    pub buffers: Vec<TestBuffer>,
    /// The source of each method that was tried.
    pub candidates: Vec<Candidate>,
    /// What speaks against trusting the fit.
    pub warnings: Vec<Warning>,
    /// The text of a scenario with the fitted source.
    pub scenario: String,
}

/// A figure of the trace, and the same of the fitted source.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Pair<T, F = T> {
    /// As measured.
    pub trace: T,
    /// As computed.
    pub fitted: F,
}

/// The variance of the packets in a block of slots, over their mean.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Dispersion {
    /// The length of a block.
    pub slots: u64,
    /// As measured.
    pub trace: f64,
    /// Of the fitted source.
    pub fitted: f64,
}

/// An unlimited buffer that the trace was fed to.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct TestBuffer {
    /// Its servers.
    pub servers: u64,
    /// The mean service time, in slots.
    pub service: f64,
    /// Its load.
    pub load: f64,
    /// The trace's mean system content.
    pub content: f64,
}

/// A fitted source, in the buffers of [`Fit::buffers`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Candidate {
    /// The method that gave it.
    pub method: Method,
    /// Its states.
    pub states: usize,
    /// Its mean system content in each buffer.
    pub contents: Vec<MeanContent>,
}

/// The mean system content of a fitted source.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct MeanContent {
    /// The mean.
    pub value: f64,
    /// False for a diffusion approximation, which stands in where the exact solution would take long.
    pub is_exact: bool,
}
