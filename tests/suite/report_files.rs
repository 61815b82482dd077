//! Reports and `slotq diff`, through the program.

use std::fs;
use std::path::Path;

use unicode_width::UnicodeWidthStr;

/// Runs the program in `folder`, checks its exit status, and returns what it printed.
fn slotq(folder: &Path, line: &str, status: i32) -> String {
    crate::support::run(folder, line).exits(status).out
}

fn folder_with(scenario: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("buffer.toml"), scenario).unwrap();
    folder
}

const POISSON: &str = r#"
params = { rho = 0.8 }
source = [{ type = "iid", batch = { dist = "poisson", mean = "rho" } }]
measure = { at = [10], quantiles = [1e-13], metrics = ["delay"] }
"#;

#[test]
fn names_of_classes_and_claims_stay_text() {
    let scenario = r#"
        title = "</title><script>"
        params = { rate = 0.3 }
        source = [
          { name = "<script>", type = "iid", batch = { dist = "poisson", mean = "rate" } },
          { name = "=1+1", type = "iid", batch = { dist = "poisson", mean = 0.4 } },
        ]
        measure = { at = [5], metrics = ["delay"] }
        claim = [
          { name = "<script>", metric = "delay", class = "=1+1", statistic = "ccdf", formula = "0.5^x" },
          { name = "=1+1", metric = "delay", class = "<script>", statistic = "ccdf", formula = "0.6^x" },
        ]
    "#;
    for sweep in ["", "sweep = { rate = [0.2, 0.3] }"] {
        let folder = folder_with(&format!("{scenario}{sweep}"));
        let table = slotq(folder.path(), "compare buffer.toml --slots 1e6 --out out", 0);
        assert!(table.contains("claim: <script>") && table.contains("claim: =1+1"), "{table}");
        let (mut escaped, mut guarded) = (0, 0);
        for entry in fs::read_dir(folder.path().join("out")).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_name().unwrap().to_str().unwrap();
            assert!(!name.contains(['<', '=', ' ']), "{name}");
            if name.ends_with(".csv") {
                for record in csv::Reader::from_path(&path).unwrap().records() {
                    let record = record.unwrap();
                    assert!(record.iter().all(|cell| !cell.starts_with('=')), "{name}");
                    guarded += record.iter().filter(|&cell| cell == "'=1+1").count();
                }
            } else if name.ends_with(".svg") || name.ends_with(".html") {
                let text = fs::read_to_string(&path).unwrap();
                assert!(!text.contains("<script"), "{name}");
                escaped += usize::from(text.contains("&lt;script&gt;"));
            }
        }
        assert!(escaped > 2 && guarded > 2, "{escaped} and {guarded}");
    }
}

#[test]
fn diff_passes_another_seed_and_names_what_another_load_changes() {
    let folder = folder_with(POISSON);
    let run = |line: &str, status| slotq(folder.path(), line, status);
    run("compare buffer.toml --slots 1e6 --out old", 0);
    run("compare buffer.toml --slots 3e6 --seed 2 --out same", 0);
    run("compare buffer.toml --slots 1e6 --seed 3 --set rho=0.82 --out other", 0);
    assert!(run("diff old same/result.json", 0).starts_with("No difference"));
    let table = run("diff old other", 1);
    assert!(table.contains("(estimate)") && table.contains("mean delay"), "{table}");
    // The mean delay is 1 + rho / (2 (1 - rho)).
    assert!(table.contains(" 3 ") && table.contains(" 3.27777778 "), "{table}");
    let json: serde_json::Value = serde_json::from_str(&run("diff old other --json", 1)).unwrap();
    assert!(json["differences"].as_array().unwrap().len() > 10);
    run("diff old buffer.toml", 2);
}

#[test]
fn rare_estimates_continue_the_plain_curve() {
    let folder = folder_with(POISSON);
    slotq(folder.path(), "compare buffer.toml --slots 2e6 --rare --out out", 0);
    let mut table = csv::Reader::from_path(folder.path().join("out/tail-delay.csv")).unwrap();
    let records: Vec<_> = table.records().map(Result::unwrap).collect();
    let thresholds = |series: &str| -> Vec<u64> {
        let own = records.iter().filter(|record| record[0].starts_with(series));
        own.map(|record| record[2].parse().unwrap()).collect()
    };
    let (plain, rare, exact) = (thresholds("simulation"), thresholds("rare"), thresholds("exact"));
    assert_eq!((plain[0], plain.last()), (0, rare.first()));
    // The tail falls by a factor of 1.54 a slot, so it is below 1e-12 from 66 on.
    assert!(rare.last() > Some(&66) && exact.last() >= rare.last(), "{rare:?}");
}

#[test]
fn an_example_of_each_sort_fits_a_screen_or_two() {
    let scenarios = Path::new(env!("CARGO_MANIFEST_DIR")).join("scenarios");
    for name in ["multiserver", "claim", "clumped-arrivals", "finite-buffer", "tagged-stream"] {
        let table = slotq(&scenarios, &format!("compare {name}.toml --slots 1e6"), 0);
        let fits = table.lines().count() <= 64 && table.lines().all(|line| line.width() <= 100);
        assert!(fits && table.contains("Verdict: agree"), "{table}");
    }
}
