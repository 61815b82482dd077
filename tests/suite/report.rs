//! The terminal table and the files of a report, on rows written by hand.

use std::collections::BTreeMap;
use std::fs;

use serde_json::{Value, json};
use slotq::report;
use slotq::results::Results;
use unicode_width::UnicodeWidthStr;

use crate::invented::{
    estimate, estimated_curve, exact, exact_curve, point, row, sweep, tail, unseen, with,
};

fn files(results: &Results) -> BTreeMap<String, String> {
    let folder = tempfile::tempdir().unwrap();
    report::write(results, folder.path().join("new")).unwrap();
    let entries = fs::read_dir(folder.path().join("new")).unwrap().map(Result::unwrap);
    entries
        .map(|entry| {
            (entry.file_name().into_string().unwrap(), fs::read_to_string(entry.path()).unwrap())
        })
        .collect()
}

/// The lines of a CSV file, each by its columns' heads.
fn records(table: &str) -> Vec<BTreeMap<String, String>> {
    csv::Reader::from_reader(table.as_bytes()).deserialize().map(Result::unwrap).collect()
}

fn full_point() -> Vec<Value> {
    let formula = (0..=99).map(|x| row("approximation", "pole", Some(x), 1.05 * tail(x)));
    exact_curve(98)
        .chain(estimated_curve())
        .chain(formula)
        .chain([estimate(None, 1.0012, 0.001), exact(None, 1.0)])
        .collect()
}

fn words_of_line(table: &str, start: &str) -> String {
    let line = table
        .lines()
        .find(|line| line.trim_start().starts_with(start))
        .unwrap_or_else(|| panic!("no {start} in\n{table}"));
    line.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn the_table_gives_estimate_interval_exact_value_and_verdict() {
    let table = report::terminal(&point(full_point()), false);
    assert_eq!(words_of_line(&table, "mean"), "mean 1.0012 0.99920 to 1.0032 1 agrees");
    assert_eq!(words_of_line(&table, "pole"), "pole 0.0164063 +5% +5% from 0 nowhere safe");
    assert_eq!(words_of_line(&table, "Verdict"), "Verdict: agree");
    assert_eq!(
        table.matches("P(X > ").count(),
        1,
        "only the threshold that was asked for:\n{table}"
    );
    assert!(
        !table.contains('\x1b')
            && report::terminal(&point(full_point()), true).contains("\x1b[32magrees")
    );
}

#[test]
fn half_a_result_gets_half_a_table_and_no_verdict() {
    let simulated = report::terminal(&point([unseen(5, 3e-8)]), false);
    assert_eq!(words_of_line(&simulated, "P("), "P(X > 5) unresolved below 3.0e-8");
    let solved = report::terminal(&point(exact_curve(9)), false);
    assert_eq!(words_of_line(&solved, "P("), "P(X > 5) 0.0156250");
    assert!(
        !simulated.contains("erdict") && !solved.contains("erdict") && !solved.contains("interval")
    );
}

#[test]
fn a_trace_without_intervals_still_shows_its_averages() {
    let average = with(row("estimate", "simulation", None, 2.5), json!({"status": "unreliable"}));
    let mut results = point([average]);
    assert!(words_of_line(&report::terminal(&results, false), "mean").ends_with("unreliable"));
    let warning = json!({"code": "trace_without_intervals", "message": "", "remedy": null});
    results.points[0].warnings.push(serde_json::from_value(warning).unwrap());
    assert_eq!(
        words_of_line(&report::terminal(&results, false), "mean"),
        "mean delay 2.50000 none"
    );
}

#[test]
fn the_json_and_the_csv_hold_every_row_to_the_last_bit() {
    let results = sweep([full_point(), full_point()]);
    let files = files(&results);
    assert_eq!(serde_json::from_str::<Results>(&files["result.json"]).unwrap(), results);
    let read = records(&files["result.csv"]);
    let read: Vec<(f64, f64)> = read
        .iter()
        .map(|line| (line["rho"].parse().unwrap(), line["value"].parse().unwrap()))
        .collect();
    let rows = results
        .points
        .iter()
        .flat_map(|point| point.rows.iter().map(|row| (point.params["rho"], row.value)));
    assert_eq!(read, rows.collect::<Vec<_>>());
}

#[test]
fn the_page_starts_with_the_verdict_and_needs_no_other_file() {
    let files = files(&point(full_point()));
    let page = &files["report.html"];
    let places = ["Verdict: agree", "<h2>Model", "<h2>Tails", "<h2>Error against threshold"]
        .map(|part| page.find(part).unwrap());
    assert!(places.is_sorted());
    assert!(!page.contains("<script") && !page.contains("src=") && !page.contains("href=\"http"));
    for name in ["tail-delay", "error-tail-delay", "far-tail-delay"] {
        assert!(page.contains(files[&format!("{name}.svg")].trim_end()), "{name}");
        assert!(records(&files[&format!("{name}.csv")]).len() > 50, "{name}");
    }
    assert!(files["far-tail-delay.svg"].contains(">−30</tspan>"));
    let errors = records(&files["error-tail-delay.csv"]);
    assert!(
        errors.iter().filter(|line| line["series"] == "pole").all(|line| line["y"] == "1.050000")
    );
}

#[test]
fn plain_and_rare_estimates_make_one_curve_down_to_1e_100() {
    let rare = (0..=331)
        .map(|x| with(estimate(Some(x), tail(x), 0.01 * tail(x)), json!({"method": "tilt"})));
    let files = files(&point(exact_curve(331).chain(estimated_curve()).chain(rare)));
    let lines = records(&files["tail-delay.csv"]);
    let thresholds = |method: &str| -> Vec<u64> {
        lines
            .iter()
            .filter(|line| line["method"] == method)
            .map(|line| line["x"].parse().unwrap())
            .collect()
    };
    // The plain interval is 7% wide at 14, and wider than 10% from 15 on.
    assert_eq!(thresholds("simulation"), (0..=14).collect::<Vec<_>>());
    assert_eq!(thresholds("tilt"), (14..=331).collect::<Vec<_>>());
    assert!(files["tail-delay.svg"].contains(">−100</tspan>"));
}

#[test]
fn names_stay_text_everywhere() {
    let long = "音声 and data ".repeat(40);
    for name in ["<script>alert(1)</script>", "=1+1", "\x1b[2J\r\n\0\",;../../x", &long] {
        let claims =
            (0..20).map(|x| with(row("claim", name, Some(x), 0.1), json!({"tolerance": 0.1})));
        let mut results = point(
            full_point().into_iter().chain(claims).map(|row| with(row, json!({"class": name}))),
        );
        (results.title, results.scenario) = (Some(name.into()), Some(name.into()));
        let table = report::terminal(&results, false);
        assert!(
            table.lines().all(|line| line.width() <= 100 && !line.contains(char::is_control)),
            "{table}"
        );
        let files = files(&results);
        assert!(files.len() >= 7, "{:?}", files.keys());
        for (file, text) in files.iter().filter(|(file, _)| !file.ends_with(".json")) {
            assert!(!text.contains(|letter: char| letter.is_control() && letter != '\n'), "{file}");
            if file.ends_with(".csv") {
                assert!(
                    records(text)
                        .iter()
                        .flat_map(BTreeMap::values)
                        .all(|cell| !cell.starts_with('=')),
                    "{file}"
                );
            } else {
                assert!(!text.contains("<script"), "{file}");
                assert!(!name.starts_with('<') || text.contains("&lt;script&gt;"), "{file}");
            }
        }
    }
}

#[test]
fn a_long_sweep_gives_a_short_report_that_shows_its_faulty_point() {
    let rows = |index: u32| {
        let mean = 1.0 + f64::from(index).sqrt();
        let fault = if index == 1234 { 1.1 } else { 1.0 };
        exact_curve(8)
            .chain([exact(None, mean), estimate(None, fault * mean, 0.001 * mean)])
            .collect()
    };
    let results = sweep((0..2000).map(rows));
    let table = report::terminal(&results, false);
    assert!(table.lines().count() < 60, "{table}");
    assert!(words_of_line(&table, "rho = 1234").ends_with("DISAGREES"));
    let files = files(&results);
    assert!(files.contains_key("sweep-delay-mean.svg") && files["report.html"].len() < 100_000);
}

#[test]
fn degenerate_results_give_no_broken_figure() {
    let huge = row("claim", "wild", Some(1), 1e308);
    let negative = row("claim", "wild", Some(2), -1e308);
    for rows in [
        vec![],
        vec![exact(Some(0), 0.0), exact(None, 0.0)],
        exact_curve(3).chain([huge, negative]).collect(),
    ] {
        for results in [point(rows.clone()), sweep([rows.clone(), rows.clone()])] {
            assert!(report::terminal(&results, false).lines().all(|line| line.width() <= 100));
            let files = files(&results);
            let mut figures = files.iter().filter(|(file, _)| file.ends_with(".svg"));
            assert!(
                figures.all(|(_, svg)| !svg.contains("NaN") && !svg.contains("inf")),
                "{rows:?}"
            );
        }
    }
}

#[test]
fn a_folder_that_cannot_be_written_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let error =
        report::write(&point(full_point()), file.path().join("out")).unwrap_err().to_string();
    assert!(error.starts_with("cannot create") && error.contains("/out"), "{error}");
}
