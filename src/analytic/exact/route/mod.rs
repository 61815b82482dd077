//! The ways from a model to its rows. Each declares what it supports, gives and costs.

pub(super) mod arrivals;
pub(super) mod boundary;
pub(super) mod constant_service;
pub(super) mod departures;
mod flow;
pub(super) mod losses;
pub(super) mod markov_chain;
pub(super) mod means;
pub(super) mod periodic;
pub(super) mod single_server;
pub(super) mod zeros;

pub(super) use super::items::{Coverage, Detail, Item};
pub(super) use super::problem::Problem;

use super::limits::Refusal;
use super::row_builder::RowBuilder;
use crate::model::{Features, Model};

pub(super) struct Route {
    /// The method of its rows.
    pub method: &'static str,
    /// The functions below are called only for models with no other features.
    pub supports: Features,
    /// From the model's structure alone.
    pub gives: fn(&Model, Item) -> Coverage,
    /// The operations, at the speed of a matrix product, or a refusal of what is too large. It must be
    /// quick, since `describe` calls it.
    pub cost: fn(&Problem) -> Result<f64, Refusal>,
    /// The builder drops the rows that were not asked of this route.
    pub solve: fn(&Problem, &mut RowBuilder) -> Result<(), Refusal>,
}
