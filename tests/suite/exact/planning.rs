//! What `describe` announces, and progress and cancelling.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use slotq::results::{Kind, Metric, Omission, Quantity};

use super::Solved;
use crate::support::study;

const TRAINS: &str = "buffer = { servers = 4, service = 3, capacity = 150 }
    measure = { quantiles = [1e-12] }
    source = [{ type = 'train', starts = { dist = 'poisson', mean = '4 / 15' }, length = { dist = 'geometric', mean = 2 } },
              { type = 'ibp', count = 2, rate = '4 / 15', burst_factor = 20 }]";

#[test]
fn the_plan_names_what_the_solution_omits() {
    let text = "source = [{ type = 'iid', batch = { dist = 'poisson', mean = 0.2 }, service = 2 },
                          { type = 'iid', batch = { dist = 'poisson', mean = 0.3 } }]";
    let exact = |omissions: &[Omission]| -> Vec<Omission> {
        omissions.iter().filter(|omission| omission.kind == Kind::Exact).cloned().collect()
    };
    let planned = exact(&study(text).describe().unwrap().points[0].omissions);
    assert!(!planned.is_empty());
    assert_eq!(planned, exact(&Solved::new(text).point.omissions));
}

#[test]
fn a_slow_solution_is_announced() {
    let seconds = |longest: u64| {
        let text = format!(
            "buffer = {{ service = {{ dist = 'uniform', max = {longest} }} }}
             source = [{{ type = 'iid', batch = {{ dist = 'poisson', mean = '1.5 / {longest}' }} }}]"
        );
        study(&text).describe().unwrap().points[0].exact_seconds.unwrap_or(0.0)
    };
    assert!(seconds(10) < 0.1 && seconds(10_000) > 5.0, "{} and {}", seconds(10), seconds(10_000));
}

#[test]
fn progress_rises_and_a_cancelled_solution_goes_no_further() {
    let (flag, shares) = (Arc::new(AtomicBool::new(false)), Arc::new(Mutex::new(Vec::new())));
    let (raised, seen) = (flag.clone(), shares.clone());
    let cancelling = study(TRAINS).interrupt_on(flag).on_progress(move |share| {
        seen.lock().unwrap().push(share);
        raised.fetch_or(share > 0.02, Relaxed);
    });
    let results = cancelling.solve().unwrap();
    assert!(results.incomplete.is_some() && results.points[0].rows.is_empty());
    let shares = shares.lock().unwrap();
    let partial: Vec<f64> = shares.iter().copied().filter(|share| *share < 1.0).collect();
    assert!(
        partial.len() > 3 && partial.is_sorted() && partial[partial.len() - 1] < 0.05,
        "{shares:?}"
    );
}

/// The solver's own checks hold each state's balance, the packets in and out, and Little's law.
#[test]
#[ignore = "long: 150 levels of over a thousand states"]
fn a_large_finite_buffer_with_few_landing_states_is_solved() {
    let solved = Solved::new(TRAINS);
    assert!(solved.get(&Quantity::quantile(Metric::Delay, 1e-12)).is_some());
    assert!(solved.get(&Quantity::mean(Metric::LossRatio)) > Some(0.0));
}
