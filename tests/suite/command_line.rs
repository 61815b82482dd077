//! The binary as a user meets it: exit statuses, streams and messages.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use slotq::results::Outcome;
use tempfile::TempDir;

use crate::support::{Printed, command, files, path, run};

const POISSON: &str = "params = { rho = 0.5 }\n[[source]]\ntype = 'iid'\nbatch = { dist = 'poisson', mean = 'rho' }\n";

fn folder_with(scenario: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("s.toml"), scenario).unwrap();
    folder
}

#[test]
fn the_first_example_agrees_in_a_table_without_colour() {
    let printed = run(&path(""), "compare scenarios/multiserver.toml").exits(0);
    assert!(printed.out.contains("Verdict: agree"), "{}", printed.out);
    assert!(printed.out.lines().all(|line| line.chars().count() <= 100));
    assert!(!printed.out.contains('\x1b') && printed.err.is_empty(), "{}", printed.err);
}

#[test]
fn json_is_all_that_standard_output_holds_and_repeats_the_run() {
    let folder = folder_with(POISSON);
    let printed =
        run(folder.path(), "compare s.toml --json --set rho=0.9 --seed 3 --slots 1e4 --out o");
    let results = printed.exits(0).says("short beside").results();
    let record = results.points[0].run.as_ref().unwrap();
    assert_eq!((record.seed, record.slots, record.replications), (3, 10_000, 64));
    assert_eq!((results.scenario.as_deref(), &results.set["rho"][..]), (Some(POISSON), "0.9"));
    assert_eq!(slotq::results::Results::load(folder.path().join("o")).unwrap(), results);
}

#[test]
fn a_false_claim_exits_with_one() {
    let claim = "[[claim]]\nname = 'guess'\nmetric = 'delay'\nstatistic = 'mean'\nformula = '1.6'\ntolerance = 0.01";
    let folder = folder_with(&format!("{POISSON}{claim}"));
    let results = run(folder.path(), "compare s.toml --json").exits(1).results();
    assert_eq!(results.verdict.unwrap().outcome, Some(Outcome::Agree));
    run(folder.path(), "simulate s.toml").exits(1);
}

#[test]
fn bad_input_exits_with_two_and_names_its_cause() {
    let folder = folder_with(POISSON);
    for (arguments, cause) in [
        ("compare absent.toml", "absent.toml"),
        ("compare s.toml --set rho=1.25", "the load is 1.25"),
        ("compare s.toml --set roh=0.1", "rho"),
        ("compare s.toml --set rho", "NAME=VALUE"),
        ("compare s.toml --slots -5", "--slots"),
        ("compare s.toml --threads 0", "0 threads"),
        ("compare s.toml --shard 3/3 --out o", "less than N"),
        ("compare s.toml --shard 0/2 --out o", "give `--slots` alone"),
        ("compare s.toml --out s.toml/o", "s.toml/o"),
        ("report s.toml", "not a result"),
        ("merge o", "no checkpoints"),
        ("example multiservr", "`multiserver`"),
    ] {
        assert_eq!(run(folder.path(), arguments).exits(2).says(cause).out, "", "{arguments}");
    }
    assert!(!folder.path().join("o").exists());
}

#[test]
fn a_model_without_an_exact_method_is_still_simulated() {
    let folder = folder_with(&format!(
        "buffer = {{ servers = 3, service = {{ dist = 'zeta', exponent = 7 }} }}\n{POISSON}"
    ));
    let results = run(folder.path(), "compare s.toml --json --slots 1e5").exits(0).results();
    let reason = &results.points[0].omissions[0].reason;
    assert!(run(folder.path(), "describe s.toml --json").exits(0).out.contains(reason));
    run(folder.path(), "solve s.toml").exits(2).says(reason);
}

#[test]
fn an_unstable_point_does_not_lose_the_others() {
    let folder = folder_with(&format!("sweep = {{ rho = [0.5, 1.5, 0.7] }}\n{POISSON}"));
    let results = run(folder.path(), "compare s.toml --json --slots 1e6").exits(0).results();
    assert_eq!(
        results.points.iter().map(|point| point.rows.is_empty()).collect::<Vec<_>>(),
        [false, true, false]
    );
    assert!(results.points[1].error.as_ref().unwrap().contains("the load is 1.5"));
}

#[test]
fn describe_gives_the_figures_of_the_model() {
    let text = run(&path("tests/reference"), "describe ibp-n16-c1.toml").exits(0).out;
    let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
    for figure in [
        "load 0.8 ",
        "burst factor 10 ",
        "skew factor 10 ",
        "phases 17 ",
        "slowest time scale",
        "exact: ",
    ] {
        assert!(words.contains(figure), "{figure:?} is not in:\n{text}");
    }
}

#[test]
fn every_scenario_is_built_in_and_can_be_piped_back() {
    let folder = tempfile::tempdir().unwrap();
    let (list, scenarios) =
        (run(folder.path(), "example").exits(0).out, files("scenarios", "toml"));
    assert_eq!(list.lines().count(), scenarios.len());
    for file in scenarios {
        let text = run(folder.path(), &format!("example {}", file.file_stem().unwrap().display()))
            .exits(0)
            .out;
        assert_eq!(text, fs::read_to_string(&file).unwrap());
        let mut describe = command(folder.path(), "describe -");
        let mut child = describe
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
        assert_eq!(Printed::from(child.wait_with_output().unwrap()).exits(0).err, "", "{file:?}");
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let folder = folder_with(POISSON);
    for arguments in ["solve s.toml --json", "example", "completions bash", "schema", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = command(folder.path(), arguments).stdout(writer).output().unwrap();
        assert_eq!(Printed::from(output).exits(0).err, "", "{arguments}");
    }
}

#[test]
fn every_command_has_an_example_and_a_place_in_the_manual() {
    let help = run(&path(""), "--help").exits(0).out;
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let names: Vec<&str> = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .collect();
    assert!(names.len() > 10, "{help}");
    let manual = fs::read_to_string(path("docs/commands.md")).unwrap();
    for name in names {
        let help = run(&path(""), &format!("{name} --help")).exits(0).out;
        assert!(help.contains(&format!("  slotq {name}")), "{name} has no example");
        assert!(manual.contains(&format!("slotq {name}")), "the manual lacks {name}");
        let flags =
            help.lines().filter_map(|line| line.strip_prefix("      --")?.split(' ').next());
        for flag in flags {
            assert!(manual.contains(&format!("--{flag}")), "the manual lacks --{flag} of {name}");
        }
    }
}
