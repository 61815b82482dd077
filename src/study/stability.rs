//! Refuses a channel above its maximum throughput. The model cannot, since that figure takes the solver.

use crate::Error;
use crate::analytic::exact::{Stability, channel_stability};
use crate::model::{Model, ModelError};
use crate::results::Warning;
use crate::results::words::brief;

/// What the solver knows of a model's steady state.
#[derive(Debug, Clone)]
pub(super) struct SteadyState(Result<Option<Warning>, ModelError>);

impl SteadyState {
    pub fn of(model: &Model) -> Self {
        let rate = model.arrival_rate();
        Self(match channel_stability(model) {
            Stability::Stable => Ok(None),
            Stability::Unknown { reason } => {
                let message = format!("the channel is not known to be stable: {reason}");
                let remedy = "check that the backlog does not grow with the length of the run";
                Ok(Some(Warning::new("stability_unknown", message).remedy(remedy)))
            }
            Stability::Unstable { max_throughput } => {
                let most =
                    max_throughput.map_or(String::new(), |most| format!(" of {}", brief(most, 6)));
                let cause = format!(
                    "{} packets arrive in a slot, which is not below the channel's maximum throughput{most}, so the backlog has no steady state",
                    brief(rate, 6)
                );
                let error = ModelError::new("source", cause, "lower the rate of the sources");
                Err(ModelError { overload: Some(rate), ..error })
            }
        })
    }

    /// An error that [is unstable](Error::is_unstable), or a warning where stability is not decided.
    pub fn check(&self) -> Result<Option<Warning>, Error> {
        Ok(self.0.clone()?)
    }
}
