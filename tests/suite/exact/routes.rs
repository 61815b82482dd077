//! An unlimited buffer and a very large one are solved by different methods, and must agree to 1e-30.

use slotq::results::{Kind, Metric, Quantity};

use super::Solved;

const METRICS: &str = "measure = { metrics = ['system_content', 'queue_content', 'unfinished_work', 'waiting_time', 'delay', 'content_at_arrival'] }";

fn assert_routes_agree(buffer: &str, sources: &str) {
    let solve = |capacity| {
        Solved::new(format!("buffer = {{ {buffer}{capacity} }}\n{METRICS}\nsource = [{sources}]"))
    };
    let (unlimited, large) = (solve(""), solve(", capacity = 3000"));
    let rows =
        unlimited.point.rows.iter().filter(|row| row.kind == Kind::Exact && row.value > 2e-30);
    rows.for_each(|row| large.assert(&row.quantity, row.value));
    let delay = |x| large.get(&Quantity::ccdf(Metric::Delay, x)).unwrap_or(0.0);
    let last = unlimited.curve(Metric::Delay, None).max();
    assert!(
        last.is_some_and(|last| delay(last + 1) < 1e-29),
        "{sources}: {:#?}",
        unlimited.point.omissions
    );
}

#[test]
fn periodic_chains() {
    let source = "{ type = 'modulated', count = 3, transitions = [[0, 1, 0], [0, 0, 1], [1, 0, 0]], \
                  batch = [{ dist = 'poisson', mean = 0.5 }, 1, 0] }";
    assert_routes_agree("servers = 2", source);
    assert_routes_agree("servers = 4, service = 2", source);
}

#[test]
fn complex_eigenvalues() {
    assert_routes_agree(
        "servers = 3",
        "{ type = 'modulated', count = 4, transitions = [[0.1, 0.9, 0], [0, 0.1, 0.9], [0.9, 0, 0.1]], \
         batch = [{ dist = 'bernoulli', p = 0.7 }, 1, 0] }",
    );
}

#[test]
fn a_repeated_eigenvalue_without_a_second_eigenvector() {
    assert_routes_agree(
        "servers = 2",
        "{ type = 'modulated', count = 2, transitions = [[0.5, 0.5, 0], [0.25, 0.25, 0.5], [0.25, 0.25, 0.5]], \
         batch = [0, { dist = 'bernoulli', p = 0.5 }, 2] }",
    );
}

#[test]
fn states_that_always_emit_more_than_the_servers_take() {
    assert_routes_agree(
        "servers = 4, order = 'foc'",
        "{ type = 'modulated', transitions = [[0.6, 0.4], [0.1, 0.9]], batch = [6, 2] }, \
         { type = 'iid', batch = { dist = 'pmf', values = [0, 2], p = [0.8, 0.2] } }",
    );
}

#[test]
fn one_server_with_a_random_service_time() {
    let sources = "{ type = 'ibp', count = 2, rate = 0.08, burst_factor = 3 }, { type = 'iid', batch = { dist = 'poisson', mean = 0.1 } }";
    assert_routes_agree("service = { dist = 'uniform', max = 3 }", sources);
    assert_routes_agree("service = { dist = 'pmf', values = [1, 9], p = [0.95, 0.05] }", sources);
    assert_routes_agree("service = { dist = 'geometric', mean = 1.5 }, order = 'foc'", sources);
}

#[test]
fn many_servers() {
    assert_routes_agree(
        "servers = 256",
        "{ type = 'modulated', transitions = [[0.5, 0.5], [0.2, 0.8]], \
         batch = [{ dist = 'poisson', mean = 250 }, { dist = 'poisson', mean = 200 }] }",
    );
}

/// A length that is too rarely very long to matter still forces the method for trains of any length.
#[test]
fn the_mean_of_any_trains_is_that_of_their_chain() {
    let solve = |length: &str| {
        Solved::new(format!(
            "buffer = {{ service = {{ dist = 'uniform', max = 2 }} }}
             [[source]]\ntype = 'train'\ntransitions = [[0.9, 0.1], [0.05, 0.95]]
             starts = [{{ dist = 'bernoulli', p = 0.3 }}, 0]\nlength = {length}
             [[source]]\ntype = 'ibp'\nrate = 0.1\nburst_factor = 3"
        ))
    };
    let chain = solve("{ dist = 'uniform', max = 3 }");
    let means = solve(
        "{ dist = 'mixture', weights = [1, 1e-12], of = [{ dist = 'uniform', max = 3 }, { dist = 'zeta', exponent = 4 }] }",
    );
    means.assert_omits("all but the overall means", "");
    assert!(chain.get(&Quantity::variance(Metric::Delay)).is_some());
    for metric in [Metric::SystemContent, Metric::UnfinishedWork, Metric::WaitingTime] {
        chain.assert(&Quantity::mean(metric), means.get(&Quantity::mean(metric)).unwrap());
    }
}

/// Slow sources remember how long such a service was, so it cannot be replaced by its mean.
#[test]
fn the_means_heed_the_shape_of_a_rare_long_service() {
    let solve = |heavy: f64| {
        Solved::new(format!(
            "measure = {{ metrics = ['waiting_time'] }}
             [buffer.service]\ndist = 'mixture'\nweights = [0.999, 0.001, {heavy:e}]
             of = [1, {{ dist = 'uniform', min = 100, max = 500 }}, {{ dist = 'zeta', exponent = 5 }}]
             [[source]]\ntype = 'modulated'\ntransitions = [[0.999, 0.001], [0.001, 0.999]]
             batch = [{{ dist = 'bernoulli', p = 0.7 }}, 0]"
        ))
    };
    let (whole, means, wait) = (solve(0.0), solve(1e-13), Quantity::mean(Metric::WaitingTime));
    means.assert_omits("the distribution of", "heavy tail");
    assert!(whole.get(&Quantity::variance(Metric::WaitingTime)).is_some());
    means.assert(&wait, whole.get(&wait).unwrap());
}
