//! The integration tests, as one binary so that they link once.
mod dimension;
mod fit;
mod invented;
mod report;
mod scenario;
mod trace;
mod verdict;
