//! What the simulator says when it should not be believed, and how it starts its sources.

use slotq::results::{Kind, Metric, Quantity, Statistic, Status};

use super::{estimate, remedy};
use crate::support::{reference, study};

#[test]
fn no_interval_has_zero_width_unless_the_model_fixes_the_value() {
    let results = reference("ibp-finite-rare").slots(1_000_000).simulate().unwrap();
    let loss = estimate(&results, &Quantity::mean(Metric::LossRatio));
    assert_eq!((loss.value, loss.status), (0.0, Some(Status::Unresolved)));

    let exact = reference("ibp-finite-rare").solve().unwrap();
    let rows =
        results.points[0].rows.iter().filter(|row| row.quantity.statistic != Statistic::Quantile);
    let certain: Vec<_> = rows.filter(|row| row.low.is_some() && row.low == row.high).collect();
    assert!(!certain.is_empty(), "every delay exceeds 0");
    for row in certain {
        let truth = exact.points[0].row(Kind::Exact, &row.quantity).unwrap().value;
        assert!((row.value - truth).abs() <= 1e-12 * row.value, "{row:?}");
    }
}

#[test]
fn a_run_that_is_short_beside_the_time_scale_says_how_long_it_should_be() {
    let short = reference("ibp-n16-c1").slots(50_000).simulate().unwrap();
    let slots =
        remedy(&short, "short_run").unwrap().split(' ').find_map(|word| word.parse::<f64>().ok());
    let long = reference("ibp-n16-c1").slots(slots.unwrap() as u64).simulate().unwrap();
    assert_eq!(remedy(&long, "short_run"), None);
}

#[test]
fn a_warmup_that_is_too_short_takes_the_intervals_away() {
    let study = study("source = [{ type = 'iid', batch = { dist = 'poisson', mean = 0.995 } }]");
    let results = study.warmup(0).slots(500_000).simulate().unwrap();
    assert!(remedy(&results, "short_warmup").unwrap().contains("--warmup"));
    assert_eq!(estimate(&results, &Quantity::mean(Metric::Delay)).status, Some(Status::Unreliable));
}

/// Two servers that take two slots each start together or in turn, and stay so until the queue empties.
#[test]
fn overloaded_servers_forget_their_stagger_or_the_run_says_so() {
    let compare = |capacity: u32| {
        let text = format!(
            "buffer = {{ servers = 2, capacity = {capacity}, service = 2 }}
             source = [{{ type = 'iid', batch = {{ dist = 'binomial', n = 4, p = 0.37 }} }}]"
        );
        study(&text).slots(1_000_000).replications(16).compare().unwrap()
    };
    let (short, long) = (compare(7), compare(30));
    assert!(!short.failed() && !long.failed());
    let work = Quantity::variance(Metric::UnfinishedWork);
    assert_eq!((estimate(&short, &work).status, remedy(&short, "kept_stagger")), (None, None));
    assert_eq!(estimate(&long, &work).status, Some(Status::Unreliable));
    assert_eq!(estimate(&long, &Quantity::mean(Metric::LossRatio)).status, None);
}

#[test]
fn a_mean_without_a_finite_variance_has_no_interval() {
    let study = study(
        "source = [{ type = 'onoff', count = 3, on = { dist = 'zeta', exponent = 3.5 }, off = { dist = 'geometric', mean = 6 } }]",
    );
    let results = study.slots(500_000).simulate().unwrap();
    assert!(remedy(&results, "heavy_tail").is_some());
    assert_eq!(estimate(&results, &Quantity::mean(Metric::QueueContent)).high, None);
    assert_eq!(estimate(&results, &Quantity::ccdf(Metric::QueueContent, 0)).status, None);
}

/// Two copies that each send in one slot of four meet in a quarter of all offsets, and then one packet
/// of the two waits. Five standard errors: a false alarm has probability 6e-7.
#[test]
fn periodic_copies_get_new_offsets_in_each_replication() {
    let results = study("source = [{ type = 'onoff', count = 2, on = 1, off = 3 }]")
        .slots(1_000_000)
        .simulate()
        .unwrap();
    assert!(remedy(&results, "fixed_offsets").is_some());
    let wait = estimate(&results, &Quantity::mean(Metric::WaitingTime));
    let error = wait.standard_error.unwrap();
    assert!(error < 0.01 && (wait.value - 0.125).abs() < 5.0 * error, "{wait:?}");
}

/// The first slot of each replication, without a warm-up, against the stationary rate. Five standard errors:
/// over the 12 cases a false alarm has probability 1e-5.
#[test]
fn sources_start_in_their_stationary_state() {
    let sources = [
        (
            "type = 'modulated', count = 9, transitions = [[0.9999, 0.0001], [0.0003, 0.9997]], batch = [0, 1]",
            2.25,
        ),
        ("type = 'modulated', transitions = [[0.9, 0.1], [0.3, 0.7]], batch = [0, 2]", 0.5),
        ("type = 'onoff', count = 4, on = { dist = 'uniform', max = 99 }, off = 150", 1.0),
        (
            "type = 'onoff', count = 4, on = 1, off = { dist = 'pmf', values = [1, 201], p = [0.99, 0.01] }",
            1.0,
        ),
        (
            "type = 'train', starts = { dist = 'poisson', mean = 0.01 }, length = { dist = 'geometric', mean = 50 }",
            0.5,
        ),
        (
            "type = 'train', transitions = [[0.9, 0.1], [0.1, 0.9]], starts = [0, { dist = 'bernoulli', p = 0.1 }], length = 30",
            1.5,
        ),
    ];
    for ((source, rate), plain) in
        sources.into_iter().flat_map(|source| [(source, false), (source, true)])
    {
        let study = study(&format!("buffer = {{ servers = 16 }}\nsource = [{{ {source} }}]"))
            .plain_engine(plain);
        let results = study.warmup(0).replications(1000).slots(1000).simulate().unwrap();
        let row = estimate(&results, &Quantity::mean(Metric::Arrivals));
        assert!((row.value - rate).abs() < 5.0 * row.standard_error.unwrap(), "{source}: {row:?}");
    }
}

/// The queue takes 2,000 slots to fill, and its content then hardly varies.
#[test]
fn a_queue_that_still_grows_after_the_warmup_is_noticed() {
    let study = study(
        "buffer = { capacity = 1000 }
         source = [{ type = 'iid', batch = { dist = 'poisson', mean = 1.5 } }]",
    );
    let study = study.replications(8).slots(20_000_000);
    assert!(
        remedy(&study.clone().warmup(0).simulate().unwrap(), "drift").unwrap().contains("--warmup")
    );
    assert_eq!(remedy(&study.simulate().unwrap(), "drift"), None);
}

#[test]
fn packets_that_stay_at_the_bottom_of_a_full_stack_take_the_intervals_of_waits_away() {
    for plain in [false, true] {
        let run = |mean: f64| {
            let text = format!(
                "buffer = {{ capacity = 30, discipline = 'lcfs' }}
                 source = [{{ type = 'iid', batch = {{ dist = 'poisson', mean = {mean} }} }}]"
            );
            study(&text).plain_engine(plain).replications(16).slots(400_000).simulate().unwrap()
        };
        let (light, full) = (run(0.7), run(1.5));
        assert_eq!(remedy(&light, "stranded_packets"), None);
        assert!(remedy(&full, "stranded_packets").is_some());
        assert_eq!(
            estimate(&full, &Quantity::mean(Metric::Delay)).status,
            Some(Status::Unreliable)
        );
        assert_eq!(estimate(&full, &Quantity::mean(Metric::QueueContent)).status, None);
    }
}

#[test]
fn a_starved_priority_loses_its_intervals_and_the_urgent_one_keeps_them() {
    let study = study(
        "buffer = { capacity = 60 }
         source = [
           { name = 'urgent', type = 'iid', batch = { dist = 'poisson', mean = 1.5 } },
           { name = 'late', type = 'iid', batch = { dist = 'poisson', mean = 0.2 }, priority = 1, capacity = 20 },
         ]",
    );
    let results = study.replications(16).slots(1_000_000).simulate().unwrap();
    let warning = results.points[0].warnings.iter().find(|own| own.code == "stranded_packets");
    assert!(warning.unwrap().message.contains("of late wait"));
    let delay = Quantity::mean(Metric::Delay);
    assert_eq!(estimate(&results, &delay).status, Some(Status::Unreliable));
    assert_eq!(estimate(&results, &delay.of(Some("urgent"))).status, None);
}

/// Overloads of 10,000 slots take 1e-5 of the time. In each the queue grows by 1 a slot and then falls by 1/2, so
/// they add 3 * 1e-5 * 1e4 to the mean content of 1/4 that the run sees.
#[test]
fn the_upper_limit_allows_for_an_overload_that_the_run_never_saw() {
    let study = study(
        "source = [{ type = 'modulated', transitions = [['1 - 1e-4', 1e-4], [1e-9, '1 - 1e-9']],
         batch = [{ dist = 'poisson', mean = 2 }, { dist = 'poisson', mean = 0.5 }] }]",
    );
    let results = study.replications(16).slots(1_000_000).simulate().unwrap();
    assert!(remedy(&results, "unseen_overload").is_some());
    let content = estimate(&results, &Quantity::mean(Metric::QueueContent));
    assert!((content.value - 0.25).abs() < 0.01 && content.high.unwrap() > 0.5, "{content:?}");
}
