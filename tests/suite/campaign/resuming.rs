//! Kills, signals and extensions.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Dxsm;
use slotq::results::Kind;

use super::{Desk, RUNS, assert_same, modified, wait_until};

/// False if the run ended before the last kill.
fn kill_twenty_times(desk: &Desk, run: &str) -> bool {
    let (checkpoints, mut random) = (desk.path("out/run/checkpoints"), Pcg64Dxsm::seed_from_u64(1));
    (0..20).all(|kill| {
        let before = modified(&checkpoints);
        let running = desk.spawn(&format!("{run} --out out --checkpoint-every 1ms --threads 1"));
        let has_ended = || desk.path("out/result.json").exists();
        // Most kills come while it works or saves, the others while it starts.
        if kill % 4 > 0 {
            wait_until(|| modified(&checkpoints) != before || has_ended());
        }
        std::thread::sleep(Duration::from_micros(random.random_range(0..6000)));
        let killed = running.stop("KILL");
        assert!(!killed.err.contains("damaged") && killed.code.unwrap_or(0) == 0, "{killed:?}");
        !has_ended() && !desk.run("status out --json").out.contains("\"finished\"")
    })
}

#[test]
fn a_run_that_is_killed_twenty_times_ends_with_the_same_rows() {
    for run in RUNS {
        // On a fast or a busy machine the run must be longer to outlast the kills.
        let lengths = ["", "0", "00"].map(|zeros| {
            run.replace("001 ", &format!("{zeros}001 ")).replace("compare", "simulate")
        });
        let mut attempts = lengths.iter().map(|run| (Desk::new(), run));
        let (desk, run) = attempts.find(|(desk, run)| kill_twenty_times(desk, run)).unwrap();
        let status: serde_json::Value =
            serde_json::from_str(&desk.run("status out --json").exits(0).out).unwrap();
        assert!(status["seconds"].as_f64().unwrap() > 0.0, "nothing was saved: {status}");
        let resumed = desk.run(&format!("{run} --out out --json")).exits(0);
        assert!(!resumed.err.contains("damaged"), "{}", resumed.err);
        assert_same(&resumed.results(), &desk.results(run));
    }
}

#[test]
fn each_stopping_signal_saves_and_prints_the_estimate_so_far() {
    let desk = Desk::new();
    let endless = "compare s.toml --slots 1e15 --out out --json";
    let mut slots = 0;
    for (signal, number) in [("INT", 2), ("TERM", 15), ("USR1", signal_hook::consts::SIGUSR1)] {
        let before = modified(&desk.checkpoint(0));
        let running = desk.spawn(&format!("{endless} --checkpoint-every 100ms"));
        wait_until(|| modified(&desk.checkpoint(0)) != before);
        let results = running.stop(signal).exits(128 + number).says("continues the run").results();
        let point = &results.points[0];
        assert!(results.incomplete.is_some());
        assert!(
            [Kind::Estimate, Kind::Exact]
                .iter()
                .all(|kind| point.rows.iter().any(|row| row.kind == *kind))
        );
        assert!(std::mem::replace(&mut slots, point.run.as_ref().unwrap().slots) < slots);
        // What was printed was also saved.
        assert!(desk.results("merge out --partial").points[0].rows == point.rows);
    }
}

#[test]
fn more_slots_extend_a_finished_run_and_fewer_are_refused() {
    for flags in ["s.toml", "s.toml --rare", "sweep.toml"] {
        let desk = Desk::new();
        let run = |slots: &str| format!("compare {flags} --replications 8 --slots {slots}");
        desk.results(&format!("{} --out out", run("100001")));
        let whole = desk.results(&run("300007"));
        assert_same(&desk.results(&format!("{} --out out", run("300007"))), &whole);
        desk.run(&format!("{} --out out", run("200000"))).exits(2).says("300007 slots, more than");
        assert_same(&desk.results("resume out"), &whole);
    }
}

#[test]
fn a_run_to_a_precision_stops_where_it_would_have_without_the_kill() {
    let (desk, run) = (Desk::new(), "simulate s.toml --precision 1.5% --set rho=0.7");
    desk.write("s.toml", &super::SCENARIO.replace("[10, 150]", "[3]"));
    let running = desk.spawn(&format!("{run} --out out --checkpoint-every 5ms --threads 1"));
    wait_until(|| desk.checkpoint(0).exists());
    assert_eq!(running.stop("KILL").code, None);
    assert_same(&desk.results(&format!("{run} --out out")), &desk.results(run));
}
