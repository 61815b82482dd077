//! The integration tests, as one binary so that they link once.
mod dimension;
mod calibration;
mod fit;
mod invented;
mod report;
mod report_files;
mod scenario;
mod trace;
mod verdict;
