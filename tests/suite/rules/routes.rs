//! The methods against each other. A finite buffer that never fills to speak of goes to the chain that
//! lists packets, and the unlimited one to a method that shares none of its states.

use slotq::results::{Kind, Metric, Point, Quantity, Statistic};

use super::{assert_same, solve};

const LINK: &str = "available = { type = 'modulated', transitions = [[0.9, 0.1], [0.6, 0.4]], \
                    batch = [2, { dist = 'bernoulli', p = 0.5 }] }";
const BURSTY: &str = "type = 'modulated', transitions = [[0.4, 0.6], [0.1, 0.9]], \
                      batch = [{ dist = 'bernoulli', p = 0.3 }, 0]";
const PAIRS: &str = "type = 'iid', batch = { dist = 'binomial', n = 2, p = 0.02 }";

fn method(point: &Point) -> &str {
    let row = point.row(Kind::Exact, &Quantity::mean(Metric::Delay));
    row.map_or_else(|| panic!("{:#?}", point.omissions), |row| &row.method)
}

/// `places` must make the loss ratio 1e-8 times smaller than `least`, the smallest value to compare.
#[track_caller]
fn assert_agree(unlimited: &str, buffer: &str, sources: &[String], places: u64, least: f64) {
    let text = |limit: String| {
        let measure = "measure = { metrics = ['waiting_time', 'delay', 'abandonment_ratio'], quantiles = [] }";
        format!(
            "buffer = {{ {buffer}{limit} }}\n{measure}\nsource = [{{ {} }}]",
            sources.join(" }, { ")
        )
    };
    println!("{}", text(String::new()));
    let (free, listed) =
        (solve(&text(String::new())), solve(&text(format!(", capacity = {places}"))));
    assert_eq!([method(&free), method(&listed)], [unlimited, "packet chain"]);
    let is_large =
        |quantity: &Quantity, value| quantity.statistic != Statistic::Ccdf || value > least;
    assert!(assert_same(&free, &listed, is_large) >= 10);
}

#[test]
fn first_passage_agrees_with_the_chain_under_priorities_on_one_server() {
    let sources = [
        format!("{BURSTY}, service = 2, priority = 1"),
        format!("{PAIRS}, service = {{ dist = 'geometric', mean = 1.5 }}, priority = 2"),
    ];
    for rule in ["", ", discipline = 'lcfs'", ", preemption = 'resume'"] {
        for link in [String::new(), format!(", {LINK}")] {
            assert_agree("first passage", &format!("servers = 1{rule}{link}"), &sources, 20, 1e-6);
        }
    }
}

#[test]
fn first_passage_agrees_with_the_chain_when_classes_share_a_priority() {
    let marked = "type = 'marked', count = 2, class = [{ name = 'a', priority = 1 }, { name = 'b' }, { name = 'c', priority = 1 }], \
                  batch = [{ packets = [], matrix = [[0.9, 0.04], [0.7, 0.1]] }, \
                  { packets = ['a', 'b', 'c'], matrix = [[0.02, 0], [0, 0.1]] }, { packets = ['c'], matrix = [[0, 0.04], [0.1, 0]] }]";
    let sources = [format!("{PAIRS}, priority = 1"), marked.into()];
    for order in ["ao", "foc"] {
        for discipline in ["fcfs", "lcfs"] {
            let buffer = format!("servers = 3, order = '{order}', discipline = '{discipline}'");
            assert_agree("first passage", &buffer, &sources, 30, 1e-6);
        }
    }
}

#[test]
fn the_virtual_wait_agrees_with_the_chain() {
    let patient = [
        format!("{BURSTY}, service = 2"),
        format!("{PAIRS}, service = {{ dist = 'geometric', mean = 1.2 }}"),
    ];
    assert_agree("virtual waiting time", "servers = 2", &patient, 10, 1e-4);
    let impatient = [
        format!("{}, patience = 2", patient[0]),
        format!("{}, patience = {{ dist = 'uniform', min = 0, max = 1 }}", patient[1]),
    ];
    assert_agree("virtual waiting time", &format!("servers = 2, {LINK}"), &impatient, 9, 1e-20);
}
