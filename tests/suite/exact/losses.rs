//! The laws of loss, and the queue that an arrival finds, against the recursion of one server with
//! independent batches.

use slotq::results::{Metric, Quantity};

use super::Solved;

const BATCH: [f64; 4] = [0.6, 0.2, 0.15, 0.05];

fn solve(places: usize, metrics: &str) -> Solved {
    Solved::new(format!(
        "buffer = {{ capacity = {places} }}\nmeasure = {{ metrics = [{metrics}] }}
         source = [{{ type = 'iid', batch = {{ dist = 'pmf', values = [0, 1, 2, 3], p = {BATCH:?} }} }}]"
    ))
}

/// The weights of the next content in slots without loss, and those of each number lost.
fn slot(contents: &[f64]) -> (Vec<f64>, [f64; 4]) {
    let (mut next, mut lost) = (vec![0.0; contents.len()], [0.0; 4]);
    for (content, weight) in contents.iter().enumerate() {
        for (batch, p) in BATCH.iter().enumerate() {
            let offered = content.saturating_sub(1) + batch;
            match next.get_mut(offered) {
                Some(next) => *next += weight * p,
                None => lost[offered + 1 - contents.len()] += weight * p,
            }
        }
    }
    (next, lost)
}

fn full(places: usize) -> Vec<f64> {
    (0..=places).map(|content| f64::from(content == places)).collect()
}

fn steady(places: usize) -> Vec<f64> {
    (0..3000).fold(full(places), |contents, _| {
        let (mut next, lost) = slot(&contents);
        next[places] += lost.iter().sum::<f64>();
        next
    })
}

#[test]
fn the_loss_in_a_slot_with_loss_is_the_loss_given_any() {
    let (solved, (_, lost)) = (solve(5, "'loss_in_loss_slot'"), slot(&steady(5)));
    let beyond = |x: u64| lost.iter().skip(x as usize + 1).sum::<f64>();
    solved.assert_curve(Metric::LossInLossSlot, None, |x| beyond(x) / beyond(0));
}

/// Independent batches see the queue as a slot does.
#[test]
fn an_arrival_finds_the_content_less_the_server() {
    let contents = steady(5);
    let beyond = |x: u64| contents.iter().skip(x as usize + 2).sum::<f64>();
    solve(5, "'queue_at_arrival'").assert_curve(Metric::QueueAtArrival, None, beyond);
    let unlimited = Solved::new(
        "buffer = { servers = 3 }\nmeasure = { metrics = ['content_at_arrival', 'queue_at_arrival'] }
         source = [{ type = 'ibp', count = 4, rate = 0.5, burst_factor = 3 }]",
    );
    let content =
        |x| unlimited.get(&Quantity::ccdf(Metric::ContentAtArrival, x + 3)).unwrap_or(0.0);
    (0..20).for_each(|x| unlimited.assert(&Quantity::ccdf(Metric::QueueAtArrival, x), content(x)));
    assert!(content(19) > 0.0);
}

/// A run without loss starts from a full buffer.
#[test]
fn loss_free_periods_have_the_law_of_the_time_to_the_next_loss() {
    for places in [2, 12] {
        let mut contents = full(places);
        let mut longer = Vec::new();
        while longer.last().is_none_or(|&p: &f64| p > 1e-33) {
            contents = slot(&contents).0;
            longer.push(contents.iter().sum::<f64>());
        }
        let (solved, beyond) =
            (solve(places, "'loss_free_period'"), |x: u64| longer[x as usize] / longer[0]);
        let curve: Vec<u64> = solved.curve(Metric::LossFreePeriod, None).collect();
        curve
            .iter()
            .for_each(|&x| solved.assert(&Quantity::ccdf(Metric::LossFreePeriod, x), beyond(x)));
        assert!(
            curve.last().is_some_and(|&last| beyond(last) < 1e-27),
            "{places}: {:?}",
            curve.last()
        );
    }
}

/// The first class always finds the place that the server has just freed.
#[test]
fn a_class_that_cannot_lose_has_exact_zeros() {
    let solved = Solved::new(
        "buffer = { capacity = 8, order = 'foc' }
         source = [{ name = 'vc', type = 'iid', batch = { dist = 'bernoulli', p = 0.2 } },
                   { name = 'ext', type = 'iid', batch = { dist = 'geometric', mean = 0.5 } }]",
    );
    let loss = [
        Quantity::mean(Metric::Loss),
        Quantity::variance(Metric::Loss),
        Quantity::ccdf(Metric::Loss, 0),
    ];
    for quantity in loss.into_iter().chain([Quantity::mean(Metric::LossRatio)]) {
        solved.assert(&quantity.of(Some("vc")), 0.0);
    }
    assert!(solved.get(&Quantity::mean(Metric::LossRatio).of(Some("ext"))) > Some(1e-4));
}

/// The one place always goes to the packet that comes before it.
#[test]
fn a_class_that_is_always_lost_has_no_wait() {
    for discipline in ["fcfs", "lcfs"] {
        let solved = Solved::new(format!(
            "buffer = {{ servers = 2, capacity = 1, order = 'foc', discipline = '{discipline}' }}
             [[source]]\ntype = 'marked'\nclass = [{{ name = 'a' }}, {{ name = 'b' }}]
             batch = [{{ packets = [], matrix = [[0.7]] }}, {{ packets = ['a', 'b'], matrix = [[0.3]] }}]"
        ));
        let mean = |metric, class| solved.get(&Quantity::mean(metric).of(Some(class)));
        assert_eq!((mean(Metric::WaitingTime, "b"), mean(Metric::Delay, "b")), (None, None));
        assert_eq!(mean(Metric::WaitingTime, "a"), Some(0.0));
        assert!(
            mean(Metric::LossRatio, "b").is_some_and(|ratio| (1.0 - 1e-12..=1.0).contains(&ratio))
        );
    }
}
