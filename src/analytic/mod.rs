//! Results by analysis: exact ones, and the approximations of the literature.
