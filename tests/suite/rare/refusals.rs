//! What no method covers is refused with its reason, and a short run gets no interval.

use super::*;

fn assert_refused(text: &str, words: &str) {
    let point = run(study(text), 100_000);
    assert!(!point.rows.is_empty() && !point.rows.iter().any(is_rare), "{text}");
    let warning = point.warnings.iter().find(|warning| warning.code == "rare_refused").unwrap();
    assert!(warning.message.contains(words), "{warning:?}");
}

#[test]
fn what_no_method_covers_is_refused_and_keeps_its_plain_estimates() {
    assert_refused(
        "[[source]]\ntype = 'iid'\nbatch = { dist = 'zeta', exponent = 4 }",
        "heavy-tailed",
    );
    assert_refused(&format!("[buffer]\ncapacity = 9\nservice = 3\n{GEOMETRIC}"), "load 1");
    let slow = "[buffer]\ncapacity = 200\nservice = 2\n[[source]]\ntype = 'ibp'\ncount = 400\n\
                rate = 0.0008\nburst_factor = 20";
    assert_refused(slow, "slowly switching");
}

#[test]
fn a_metric_that_a_rule_puts_out_of_reach_is_refused_alone() {
    let impatient = format!("{GEOMETRIC}patience = {{ dist = 'geometric', mean = 9 }}");
    let preempted = format!(
        "[buffer]\nservers = 2\nservice = 2\ndiscipline = 'lcfs'\npreemption = 'resume'\n{GEOMETRIC}"
    );
    for (text, words) in [(impatient, "deadline"), (preempted, "can be interrupted")] {
        let point = run(study(&text), 200_000);
        let has =
            |metric| point.rows.iter().any(|row| is_rare(row) && row.quantity.metric == metric);
        assert!(has(Metric::QueueContent) && !has(Metric::Delay));
        let omission = point.omissions.iter().find(|own| own.what.ends_with("delay")).unwrap();
        assert!(omission.reason.contains(words), "{omission:?}");
    }
}

#[test]
fn a_short_run_gets_no_interval() {
    let point = run(reference("large/ibp-n80", |_| {}), 40_000);
    let row = find(&point, &Quantity::ccdf(Metric::QueueContent, 400)).unwrap();
    assert!(row.status.is_some() && row.low.is_none() && row.standard_error.is_none());
    assert!(point.warnings.iter().any(|warning| warning.code == "rare_unreliable"));
}
