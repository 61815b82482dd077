//! The integration tests, as one binary so that they link once.
mod calibration;
mod dimension;
mod exact;
mod fit;
mod invented;
mod random_models;
mod report;
mod report_files;
mod scenario;
mod trace;
mod verdict;
