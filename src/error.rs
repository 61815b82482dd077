//! The one error type of the public interface.

use std::path::{Path, PathBuf};

use crate::model::ModelError;
use crate::scenario::InputError;

/// Why a request has no answer.
#[derive(Debug, thiserror::Error, miette::Diagnostic)]
#[non_exhaustive]
pub enum Error {
    /// The model is not valid.
    #[error(transparent)]
    #[diagnostic(transparent)]
    Model(#[from] ModelError),

    /// A scenario or a data file is not valid.
    #[error(transparent)]
    #[diagnostic(transparent)]
    Input(#[from] InputError),

    /// The request is understood, but cannot be met.
    #[error("{cause}")]
    Refused {
        /// What stands in the way.
        cause: String,
        /// What to change.
        #[help]
        fix: String,
    },

    /// The work was cancelled through its [`Monitor`](crate::Monitor) before it had any result.
    #[error("stopped before there was a result")]
    Cancelled,

    /// A file or folder could not be read or written.
    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// What the system answered.
        cause: std::io::Error,
    },
}

impl Error {
    /// Whether the only fault is that the model has no steady state: a queue or a channel is overloaded.
    pub fn is_unstable(&self) -> bool {
        match self {
            Self::Model(error) => error.overload.is_some(),
            Self::Input(error) => error.is_unstable(),
            _ => false,
        }
    }

    pub(crate) fn refused(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self::Refused { cause: cause.into(), fix: fix.into() }
    }

    /// For `map_err`: `fs::read(path).map_err(Error::io("read", path))`.
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }
}
