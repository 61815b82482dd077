//! Results that are known in closed form.

use slotq::results::{Metric, Quantity};

use super::{assert_exact, solve};

/// Two classes that are correlated within a slot: the packets `[high, low]`, with their probability.
const BATCHES: [([usize; 2], f64); 5] =
    [([0, 0], 0.8), ([1, 0], 0.06), ([0, 1], 0.07), ([2, 1], 0.04), ([1, 2], 0.03)];

fn mean_of(value: impl Fn(f64, f64) -> f64) -> f64 {
    BATCHES.iter().map(|&([high, low], p)| p * value(high as f64, low as f64)).sum()
}

fn two_priorities(preemption: &str, services: [&str; 2]) -> String {
    let batch = |&([high, low], p): &([usize; 2], f64)| {
        let packets = [vec!["low"; low], vec!["high"; high]].concat();
        format!("{{ packets = {packets:?}, matrix = [[{p}]] }}")
    };
    format!(
        "buffer = {{ preemption = '{preemption}' }}\nmeasure = {{ metrics = ['waiting_time', 'delay'] }}\n\
         [[source]]\ntype = 'marked'\nbatch = [{}]\n\
         class = [{{ name = 'high', service = {} }}, {{ name = 'low', priority = 1, service = {} }}]",
        BATCHES.iter().map(batch).collect::<Vec<_>>().join(", "),
        services[0],
        services[1],
    )
}

fn mean(metric: Metric, class: &str) -> Quantity {
    Quantity::mean(metric).of(Some(class))
}

/// The mean delays of Walraevens, Steyaert and Bruneel, in the variances of the arrivals of a slot.
#[test]
fn mean_delays_under_priority_with_one_slot_service() {
    let point = solve(&two_priorities("none", ["1", "1"]));
    let (high, low) = (mean_of(|high, _| high), mean_of(|_, low| low));
    let of_high = mean_of(|a, _| (a - high).powi(2)) / (1.0 - high);
    let of_all = mean_of(|a, b| (a + b - high - low).powi(2)) / (1.0 - high - low);
    assert_exact(&point, &mean(Metric::Delay, "high"), 0.5 + of_high / (2.0 * high));
    assert_exact(&point, &mean(Metric::Delay, "low"), 0.5 + (of_all - of_high) / (2.0 * low));
}

/// The same authors' means for general service times, here in the form that a mean-value argument gives.
#[test]
fn mean_waits_under_priority_with_and_without_preemption() {
    let services = ["{ dist = 'geometric', mean = 1.5 }", "{ dist = 'uniform', max = 3 }"];
    // E[S] and E[S (S - 1)].
    let (slots, pairs) = ([1.5, 2.0], [1.5, 8.0 / 3.0]);
    let rates = [mean_of(|high, _| high), mean_of(|_, low| low)];
    let loads = [rates[0] * slots[0], rates[1] * slots[1]];
    // The work in service that is left after a slot, and the work ahead of a packet in its own slot.
    let left = [rates[0] * pairs[0] / 2.0, rates[1] * pairs[1] / 2.0];
    let beside = [
        mean_of(|a, _| a * (a - 1.0) / 2.0 * slots[0]) / rates[0],
        mean_of(|a, b| b * (a * slots[0] + (b - 1.0) / 2.0 * slots[1])) / rates[1],
    ];
    let high = (left[0] + left[1] + beside[0]) / (1.0 - loads[0]);
    let low = (left[0] + left[1] + loads[0] * high + beside[1]) / (1.0 - loads[0] - loads[1]);
    let point = solve(&two_priorities("none", services));
    assert_exact(&point, &mean(Metric::WaitingTime, "high"), high);
    assert_exact(&point, &mean(Metric::WaitingTime, "low"), low);

    let point = solve(&two_priorities("resume", services));
    assert_exact(
        &point,
        &mean(Metric::WaitingTime, "high"),
        (left[0] + beside[0]) / (1.0 - loads[0]),
    );
    assert_exact(&point, &mean(Metric::WaitingTime, "low"), low);
    assert_exact(
        &point,
        &mean(Metric::Delay, "low"),
        low + 1.0 + (slots[1] - 1.0) / (1.0 - loads[0]),
    );
}

/// With batches of 0 or 2, the second of a pair waits for a simple walk to fall by 1. That takes 2 n + 1
/// slots with the probability `Catalan(n) p^n q^(n + 1)`, whose tail has the factor `n^(-3/2)`.
#[test]
fn the_lcfs_wait_of_pairs_has_the_catalan_law_down_to_the_far_tail() {
    let point = solve(
        "buffer = { discipline = 'lcfs' }\nmeasure = { at = [700] }\n\
         source = [{ type = 'iid', batch = { dist = 'pmf', values = [0, 2], p = [0.7, 0.3] } }]",
    );
    let next = |&(n, p): &(u64, f64)| Some((n + 1, p * 0.21 * (4 * n + 2) as f64 / (n + 2) as f64));
    for x in [0, 1, 10, 101, 500, 700] {
        let terms = std::iter::successors(Some((0, 0.7)), next).take(2000);
        let tail: f64 = terms.filter(|(n, _)| 2 * n + 1 > x).map(|(_, p)| p).sum();
        assert_exact(&point, &Quantity::ccdf(Metric::WaitingTime, x), tail / 2.0);
    }
}

#[test]
fn a_single_server_without_patience_loses_what_a_loss_system_does() {
    let source = "type = 'iid', batch = { dist = 'bernoulli', p = 0.4 }, service = { dist = 'uniform', max = 5 }";
    // Each served packet shuts out the arrivals of all its slots but the last.
    let shut_out = 0.4 * 2.0 / (1.0 + 0.4 * 2.0);
    let impatient = solve(&format!("source = [{{ {source}, patience = 0 }}]"));
    assert_exact(&impatient, &Quantity::mean(Metric::AbandonmentRatio), shut_out);
    let limited = solve(&format!("buffer = {{ system_capacity = 1 }}\nsource = [{{ {source} }}]"));
    assert_exact(&limited, &Quantity::mean(Metric::LossRatio), shut_out);
}
