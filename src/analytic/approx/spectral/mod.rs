//! The spectral form of the pgfs (III.25), (IV.10a), which the pole and moment formulas share.
//!
//! Each source's matrix of pgfs Q(z) has eigenvalues, here called *modes*. A term m of the pgf spreads
//! the copies of each source over its modes, and E_m is the product of their eigenvalues.
//!
//! One variable serves every buffer: theta, the logarithm of the argument of the waiting time's pgf.
//! Term m has a pole where ln E_m = theta, with the pgfs taken at [`Setting::marks`].
//!
//! [`Setting::marks`]: super::setting::Setting::marks

mod approximate_boundary;
mod eigenvalues;
mod pgf_matrix;
mod pole;
mod pole_search;
mod series;
mod tails;
mod true_boundary;

pub(super) use approximate_boundary::{ApproximateBoundary, Memory};
pub(super) use pole::{Boundary, Pole, Spectrum};
pub(super) use pole_search::{MODES, all_poles};
pub(super) use tails::{decay_of, put_tails, queue_coefficient};
pub(super) use true_boundary::TrueBoundary;
