//! Progress and cancelling, as a program sees them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use slotq::results::Kind;
use slotq::{Error, Question};

use crate::support::{reference, study};

#[test]
fn the_solver_reports_its_progress() {
    let shares = Arc::new(Mutex::new(Vec::new()));
    let seen = shares.clone();
    let study = reference("ibp-n16-c1").on_progress(move |share| seen.lock().unwrap().push(share));
    assert!(study.solve().unwrap().incomplete.is_none());
    let shares = shares.lock().unwrap();
    assert!(
        shares.is_sorted() && shares.len() > 2 && shares[shares.len() - 1] > 0.99,
        "{shares:?}"
    );
}

#[test]
fn a_cancelled_solution_gives_no_exact_row() {
    let flag = Arc::new(AtomicBool::new(false));
    let study = reference("large/ibp-n80").interrupt_on(flag.clone());
    let results = study.on_progress(move |_| flag.store(true, Relaxed)).solve().unwrap();
    assert!(results.incomplete.unwrap().contains("solver was stopped"));
    assert!(results.points[0].rows.iter().all(|row| row.kind != Kind::Exact));
}

#[test]
fn describing_and_dimensioning_can_be_cancelled() {
    let study = reference("iid-poisson-c1").interrupt_on(Arc::new(AtomicBool::new(true)));
    let question = Question::new("capacity=1..50", "loss_ratio < 1e-6");
    assert!(matches!(study.dimension(&question), Err(Error::Cancelled)));
    assert!(matches!(study.describe(), Err(Error::Cancelled)));
}

#[test]
fn a_description_gives_the_figures_of_the_interarrival_times() {
    let text = "source = { type = 'mmbp', rate = 0.2, scv = 20, correlation = 0.1 }";
    let description = study(text).describe().unwrap();
    let printed = slotq::report::description::terminal(&description, false);
    assert!(printed.contains("variation 20, correlation at lag 1 0.1\n"), "{printed}");
}
