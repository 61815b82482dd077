//! The integration tests, as one binary so that they link once.
mod calibration;
mod campaign;
mod command_line;
mod dimension;
mod docs;
mod exact;
mod fit;
mod invented;
mod random_models;
mod reference;
mod report;
mod report_files;
mod scenario;
mod simulation;
mod support;
mod trace;
mod verdict;
