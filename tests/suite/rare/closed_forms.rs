//! Tails that have a closed form, or a recursion of a few lines.

use slotq::results::{Statistic, Status};

use super::*;

/// With one place, a packet is accepted only in an empty queue. It then waits out the rest of a
/// geometric service, so each further slot halves the tail; two services make the delay.
#[test]
fn a_full_buffer_waits_for_long_services() {
    let text = "[buffer]\ncapacity = 1\nservice = { dist = 'geometric', mean = 2 }\n[[source]]\n\
                type = 'iid'\nbatch = { dist = 'bernoulli', p = 0.25 }\n[measure]\nat = [3, 40]\nmetrics = ['waiting_time', 'delay']";
    let point = run(study(text), 4_000_000);
    // The chain of 0, 1 and 2 packets has the weights 1, 2/3 and 1/6.
    let waits = (2.0 / 3.0) / (1.0 + 2.0 / 3.0) / 2.0;
    for x in [3, 40] {
        let truth = waits * f64::exp2(-(x as f64));
        assert_near(&point, &Quantity::ccdf(Metric::WaitingTime, x), truth, 0.3);
    }
    let delay = f64::exp2(-40.0) * (1.0 + waits * 40.0);
    assert_near(&point, &Quantity::ccdf(Metric::Delay, 40), delay, 0.3);
}

#[test]
fn a_tail_of_1e_minus_200_matches_its_closed_form() {
    let point = run(study(&format!("{GEOMETRIC}[measure]\nat = [662, 2000]")), 1_000_000);
    assert_near(&point, &Quantity::ccdf(Metric::QueueContent, 662), f64::exp2(-664.0), 0.3);
    assert!(find(&point, &Quantity::ccdf(Metric::QueueContent, 2000)).is_none());
    assert!(point.omissions.iter().any(|omission| omission.what.contains("from x = 2000")));
}

#[test]
fn without_thresholds_curves_pass_1e_minus_15_and_give_quantiles() {
    let point = run(study(&format!("{GEOMETRIC}[measure]\nquantiles = [1.3e-12]")), 1_000_000);
    for metric in &Metric::ALL[1..6] {
        let is_deep = |row: &&Row| {
            is_rare(row) && row.quantity.statistic == Statistic::Ccdf && row.value < 1e-15
        };
        assert!(
            point
                .rows
                .iter()
                .filter(is_deep)
                .any(|row| row.quantity.metric == *metric && row.low.is_some())
        );
    }
    let row = find(&point, &Quantity::quantile(Metric::QueueContent, 1.3e-12)).unwrap();
    assert_eq!((row.low, row.value, row.high), (Some(38.0), 38.0, Some(38.0)));
}

/// Each of the copies sends once in `period` slots. The closed form is that of Roberts and Virtamo
/// for the N*D/D/1 queue, in slotted time.
#[test]
fn periodic_copies_mix_over_their_offsets() {
    let (copies, period, x) = (24, 30.0f64, 16);
    let text = "[[source]]\ntype = 'onoff'\ncount = 24\non = 1\noff = 29\n[measure]\nat = [16, 30]";
    let point = run(study(text), 2_000_000);
    let term = |t: i32| {
        let ways: f64 = (0..t + x).map(|k| f64::from(copies - k) / f64::from(k + 1)).product();
        let p = f64::from(t) / period;
        ways * p.powi(t + x) * (1.0 - p).powi(copies - t - x) * (period - f64::from(copies - x))
            / (period - f64::from(t))
    };
    let truth = (1..=copies - x).map(term).sum();
    assert_near(&point, &Quantity::ccdf(Metric::SystemContent, x as u64), truth, 0.2);
    let impossible = find(&point, &Quantity::ccdf(Metric::SystemContent, 30));
    assert!(impossible.is_none_or(|row| row.status == Some(Status::Unresolved)));
}

/// A packet with k later ones in its slot waits until a walk of arrivals less 1 has fallen by k. For
/// geometric batches k has the law of a batch, and the walk is followed here by convolution.
#[test]
fn waits_under_lcfs_match_the_busy_period() {
    let text = format!(
        "[buffer]\ndiscipline = 'lcfs'\n{GEOMETRIC}[measure]\nat = [0, 3, 30, 200]\nmetrics = ['queue_content', 'waiting_time']"
    );
    // The shallow thresholds get only a curve's share of the slots.
    let point = run(study(&text), 20_000_000);
    let batch: Vec<f64> = (0..400).map(|k| 2.0 / 3.0 / 3f64.powi(k)).collect();
    let mut above = batch.clone();
    for x in 0..=200 {
        let tail: f64 = above[1..].iter().sum();
        if [0, 3, 30, 200].contains(&x) {
            assert_near(&point, &Quantity::ccdf(Metric::WaitingTime, x), tail, 0.3);
        }
        above = (0..399).map(|k| (0..=k).map(|j| above[j + 1] * batch[k - j]).sum()).collect();
        above.push(0.0);
    }

    assert_near(&point, &Quantity::ccdf(Metric::QueueContent, 30), f64::exp2(-32.0), 0.2);
}

/// A server that works in a slot with probability 1/2, and a packet in a slot with probability 1/4.
/// The content is a birth-death chain that falls by 1/3 a packet, and the delay is geometric.
#[test]
fn a_server_that_comes_and_goes_gives_a_geometric_delay() {
    let text = "[buffer.available]\ntype = 'iid'\nbatch = { dist = 'bernoulli', p = 0.5 }\n[[source]]\n\
                type = 'iid'\nbatch = { dist = 'bernoulli', p = 0.25 }\n[measure]\nat = [90]\nmetrics = ['system_content', 'delay']";
    let point = run(study(text), 4_000_000);
    assert_near(&point, &Quantity::ccdf(Metric::Delay, 90), (2.0f64 / 3.0).powi(90), 0.2);
    assert_near(&point, &Quantity::ccdf(Metric::SystemContent, 90), 0.5 / 3f64.powi(90), 0.3);
}
