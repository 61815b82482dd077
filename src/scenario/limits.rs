//! Limits on what files may hold, well above real use. `docs/scenarios.md` states them.

pub(crate) const SCENARIO_BYTES: usize = 2 << 20;
/// Of a matrix file. Traces are streamed, so they have no such limit.
pub(crate) const DATA_BYTES: usize = 32 << 20;
/// Of one line of a data file.
pub(crate) const LINE_BYTES: usize = 1 << 20;
/// Over all the matrices and distributions of a scenario.
pub(crate) const MATRIX_ENTRIES: usize = 2_000_000;
pub(crate) const EXPRESSION_LENGTH: usize = 4096;
pub(crate) const EXPRESSION_DEPTH: usize = 64;
pub(crate) const MIXTURE_DEPTH: usize = 16;
pub(crate) const PARAMETERS: usize = 1000;
pub(crate) const SWEEP_POINTS: usize = 10_000;
/// Of `at`, and of `quantiles`.
pub(crate) const THRESHOLDS: usize = 10_000;
pub(crate) const CLAIMS: usize = 100;
pub(crate) const CLAIM_ROWS: usize = 100_000;
/// Doubles hold every whole number up to here.
pub(crate) const WHOLE: f64 = 9e15;
pub(crate) const TRACE_SLOTS: u64 = 100_000_000_000;
/// Packets in one slot of a trace.
pub(crate) const TRACE_BATCH: u64 = 10_000_000;
/// Slots of service for one packet of a trace.
pub(crate) const TRACE_SERVICE: u64 = 1_000_000;
/// Of lists and tables that are built in memory.
pub(crate) const NESTING: usize = 64;
