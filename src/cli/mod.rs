//! The command line: the only part that prints. It is no part of the library's interface.

mod console;
mod diff;
mod dimension;
mod example;
mod fit;
mod flags;
mod run;
mod saved;
mod signals;
mod slurm;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::Error;
use crate::campaign::Job;
use crate::results::Results;

const EXAMPLES: &str = "\
Examples:
  slotq example multiserver > buffer.toml    start from a built-in scenario
  slotq compare buffer.toml                  simulate it, solve it, and judge the two
  slotq compare buffer.toml --set rho=0.9 --precision 1% --out study
  slotq simulate buffer.toml --rare          estimate the far tail

Exit status: 0 done; 1 a disagreement was found; 2 bad input or no answer possible;
128 + the signal when stopped.";

/// Simulates discrete-time buffers, solves them exactly, and shows where the two agree
#[derive(Parser)]
#[command(name = "slotq", version, after_help = EXAMPLES, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Simulate and solve a scenario, and judge one against the other
    #[command(after_help = run::examples("compare"))]
    Compare(run::Simulate),
    /// Estimate by simulation
    #[command(after_help = run::examples("simulate"))]
    Simulate(run::Simulate),
    /// Give the exact results and the approximations that apply
    Solve(run::Solve),
    /// Check a scenario, and print its load, time scale and the methods that apply
    Describe(run::Describe),
    /// List the built-in scenarios, or print one
    Example(example::Example),
    /// Make tables and figures from a saved result
    Report(saved::Report),
    /// Find the last value of a parameter that meets a requirement, by each method
    Dimension(dimension::Dimension),
    /// Tell whether two results differ by more than chance
    Diff(diff::Diff),
    /// Fit a scenario to measured traffic
    Fit(fit::Fit),
    /// Put the shards of a run together
    Merge(saved::Merge),
    /// Show the progress and the precision of a run
    Status(saved::Status),
    /// Continue a run, or one of its shards, from its folder alone
    Resume(run::Resume),
    /// Run a scenario as a Slurm job array
    Slurm(slurm::Submit),
    /// Print the JSON Schema of scenario files, for editors
    #[command(after_help = "Example:\n  slotq schema > scenario.schema.json")]
    Schema,
    /// Print a shell's completion script
    #[command(
        after_help = "Example:\n  slotq completions bash > ~/.local/share/bash-completion/completions/slotq"
    )]
    Completions { shell: clap_complete::Shell },
}

/// How a command that had no error ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Exit {
    Done,
    Disagreement,
    /// The reason has been printed.
    NoAnswer,
    Stopped(u8),
}

impl Exit {
    fn of(results: &Results) -> Self {
        if results.failed() { Self::Disagreement } else { Self::Done }
    }
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    let program = std::env::current_exe().into_iter().map(OsString::from).collect();
    ExitCode::from(run(std::env::args_os().collect(), program))
}

/// Runs a command line, whose first word is the program's name, and returns the exit status. `program` is
/// the command by which a Slurm job starts slotq.
pub fn run(arguments: Vec<OsString>, program: Vec<OsString>) -> u8 {
    signals::survive_file_size_limit();
    match execute(Cli::parse_from(arguments).command, program) {
        Ok(Exit::Done) => 0,
        Ok(Exit::Disagreement) => 1,
        Ok(Exit::NoAnswer) => 2,
        Ok(Exit::Stopped(signal)) => 128 + signal,
        Err(error) => {
            console::error(&error);
            2
        }
    }
}

fn execute(command: Command, program: Vec<OsString>) -> Result<Exit, Error> {
    match command {
        Command::Compare(command) => command.run(Job::Compare),
        Command::Simulate(command) => command.run(Job::Simulate),
        Command::Solve(command) => command.run(),
        Command::Describe(command) => command.run(),
        Command::Example(command) => command.run(),
        Command::Report(command) => command.run(),
        Command::Dimension(command) => command.run(),
        Command::Diff(command) => command.run(),
        Command::Fit(command) => command.run(),
        Command::Merge(command) => command.run(),
        Command::Status(command) => command.run(),
        Command::Resume(command) => command.run(),
        Command::Slurm(command) => command.run(program),
        Command::Schema => console::print(&crate::scenario::json_schema()).map(|()| Exit::Done),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "slotq", &mut script);
            console::print(&String::from_utf8_lossy(&script)).map(|()| Exit::Done)
        }
    }
}
