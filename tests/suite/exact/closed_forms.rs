//! Models whose solution is known in closed form.

use slotq::results::Metric::*;
use slotq::results::Quantity;

use super::Solved;

fn iid(buffer: &str, batch: &str) -> Solved {
    Solved::new(format!("buffer = {{ {buffer} }}\nsource = [{{ type = 'iid', batch = {batch} }}]"))
}

/// A batch of `low` or of `high` packets.
fn either(low: u64, high: u64, p: f64) -> String {
    format!("{{ dist = 'pmf', values = [{low}, {high}], p = [{}, {p}] }}", 1.0 - p)
}

#[test]
fn geometric_batches_give_a_geometric_content_at_any_load() {
    for load in [1e-12, 1e-4, 0.5, 0.99, 0.999999] {
        let solved = iid("", &format!("{{ dist = 'geometric', mean = {load:e} }}"));
        solved.assert(&Quantity::mean(SystemContent), load / (1.0 - load));
        solved.assert(&Quantity::variance(SystemContent), load / (1.0 - load).powi(2));
        solved.assert(&Quantity::quantile(SystemContent, 1e-3), (1e-3f64.ln() / load.ln()).floor());
        solved.assert_curve(SystemContent, None, |x| load.powf(x as f64 + 1.0));
        solved.assert_curve(Delay, None, |x| load.powf(x as f64));
    }
}

/// The queue moves up or down by `step`, so it is a birth-death chain on the multiples of that.
#[test]
fn batches_may_share_a_factor_with_the_servers_and_never_be_empty() {
    for (step, least) in [(1, 0), (4, 0), (256, 0), (1, 3), (6, 250)] {
        let solved =
            iid(&format!("servers = {}", least + step), &either(least, least + 2 * step, 0.4));
        solved.assert(&Quantity::mean(QueueContent), 2.0 * step as f64);
        solved.assert(&Quantity::variance(QueueContent), 6.0 * (step * step) as f64);
        solved.assert_curve(QueueContent, None, |x| (2.0f64 / 3.0).powi((x / step + 1) as i32));
    }
}

#[test]
fn a_finite_buffer_cuts_the_birth_death_chain_at_any_load() {
    for (places, p) in
        [(10, 0.3f64), (70, 0.3), (300, 0.9), (100_000, 0.4999), (100_000, 0.5), (100_000, 0.6)]
    {
        let solved = iid(&format!("capacity = {places}"), &either(0, 2, p));
        let (ratio, likeliest) = (p / (1.0 - p), if p > 0.5 { places - 1 } else { 0 });
        let mut tails = vec![0.0; places + 1];
        (0..places)
            .rev()
            .for_each(|q| tails[q] = tails[q + 1] + ratio.powf(q as f64 - likeliest as f64));
        solved.assert(&Quantity::mean(LossRatio), tails[places - 1] / tails[0] / 2.0);
        solved.assert_curve(QueueContent, None, |x| tails[places.min(x as usize + 1)] / tails[0]);
        solved.assert(&Quantity::ccdf(LossPeriod, 5), p.powi(5));
    }
}

/// The mean content of one server behind sources that send a packet in each slot of a geometric on period.
fn mean_behind_on_off(count: f64, load: f64, on: f64) -> f64 {
    let forgetting = 1.0 / on / (1.0 - load / count);
    load + (count - 1.0) / (2.0 * count) * load * load / (1.0 - load) * (2.0 / forgetting - 1.0)
}

fn on_off(count: f64, load: f64, on: f64) -> Solved {
    Solved::new(format!(
        "[[source]]\ntype = 'onoff'\ncount = {count}\non = {{ dist = 'geometric', mean = {on} }}\n\
         off = {{ dist = 'geometric', mean = {} }}\n[measure]\nmetrics = ['system_content']",
        on * (count / load - 1.0)
    ))
}

#[test]
fn sources_that_always_emit_when_on_have_the_known_mean() {
    for (count, load, on) in [
        (2.0, 0.5, 3.0),
        (8.0, 1e-6, 10.0),
        (8.0, 0.9999, 10.0),
        (4.0, 0.8, 1e5),
        (1000.0, 0.8, 5.0),
    ] {
        on_off(count, load, on)
            .assert(&Quantity::mean(SystemContent), mean_behind_on_off(count, load, on));
    }
}

#[test]
fn next_to_load_one_a_mean_is_right_or_withheld() {
    for spare in [1e-5, 1e-7, 1e-9, 1e-11] {
        let (solved, mean) = (on_off(4.0, 1.0 - spare, 10.0), Quantity::mean(SystemContent));
        if solved.get(&mean).is_some() || spare > 1e-6 {
            solved.assert(&mean, mean_behind_on_off(4.0, 1.0 - spare, 10.0));
        } else {
            solved.assert_omits("system_content", "withheld");
        }
    }
}

#[test]
fn a_geometric_server_behind_bernoulli_arrivals_has_a_geometric_delay() {
    for (slots, load) in [(2.0, 0.9), (300.0, 0.3f64)] {
        let (p, service) =
            (load / slots, format!("service = {{ dist = 'geometric', mean = {slots} }}"));
        let solved = iid(&service, &format!("{{ dist = 'bernoulli', p = {p} }}"));
        solved.assert_curve(Delay, None, |x| ((1.0 - 1.0 / slots) / (1.0 - p)).powf(x as f64));
    }
}

/// Burke's theorem: Bernoulli arrivals leave a geometric server as they came.
#[test]
fn bernoulli_classes_leave_a_geometric_server_as_bernoulli_streams() {
    let solved = Solved::new(
        "buffer = { service = { dist = 'geometric', mean = 1.25 } }
         measure = { metrics = ['interdeparture'] }
         [[source]]
         type = 'marked'
         class = [{ name = 'a' }, { name = 'b' }]
         batch = [{ packets = [], matrix = [[0.5]] }, { packets = ['a'], matrix = [[0.2]] }, { packets = ['b'], matrix = [[0.3]] }]",
    );
    for (class, rate) in [(None, 0.5f64), (Some("a"), 0.2), (Some("b"), 0.3)] {
        solved.assert_curve(Interdeparture, class, |x| (1.0 - rate).powf(x as f64));
    }
}

/// The first two moments of the zeta law with the exponent 4 on 1, 2, ...: zeta(3) and zeta(2) over zeta(4).
const ZETA: [f64; 2] =
    [1.2020569031595942 / 1.0823232337111381, 1.6449340668482264 / 1.0823232337111381];

#[test]
fn a_heavy_tailed_service_has_the_mean_wait_of_pollaczek_and_khinchine() {
    let solved =
        iid("service = { dist = 'zeta', exponent = 4 }", "{ dist = 'bernoulli', p = 0.7 }");
    let wait = 0.7 * (ZETA[1] - ZETA[0]) / (2.0 * (1.0 - 0.7 * ZETA[0]));
    solved.assert(&Quantity::mean(WaitingTime), wait);
    solved.assert(&Quantity::mean(SystemContent), 0.7 * (wait + ZETA[0]));
    solved.assert_omits("the distribution of", "heavy tail");
}

#[test]
fn trains_of_any_length_have_their_mean_content() {
    for (length, [mean, square]) in [
        ("'zeta', exponent = 4", ZETA),
        ("'uniform', max = 99", [50.0, 9950.0 / 3.0]),
        ("'geometric', mean = 3", [3.0, 15.0]),
        ("'negative_binomial', r = 2, mean = 3", [3.0, 13.0]),
    ] {
        let rate = 0.6 / mean;
        let solved = Solved::new(format!(
            "[[source]]\ntype = 'train'\nstarts = {{ dist = 'poisson', mean = {rate} }}\nlength = {{ dist = {length} }}"
        ));
        let at_once = 0.6 + (rate * (square - mean) + 0.36) / 0.8;
        solved.assert(&Quantity::mean(SystemContent), at_once - rate * (square - mean) / 2.0);
    }
}
