//! Every exact row of random small finite buffers, against the chain that lists every packet.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Dxsm;
use slotq::results::{Kind, Metric, Quantity, Statistic};

use super::Solved;
use super::enumerated::{Chain, Move, Small};

/// Two states that are equally likely, and that may alternate for ever. Each move brings one of two lists.
fn moves(random: &mut Pcg64Dxsm, classes: &[usize], longest: usize) -> Vec<Move> {
    let switching = [0.25, 0.625, 1.0][random.random_range(0..3)];
    let mut moves = Vec::new();
    for (from, to) in [(0, 1), (1, 0), (0, 0), (1, 1)] {
        for share in [0.25, 0.75] {
            // The first move brings every class, so that none is left out of the model.
            let length = if moves.is_empty() {
                classes.len()
            } else {
                random.random_range(0..=longest) * random.random_range(0..2)
            };
            let class = |place| {
                classes
                    [if moves.is_empty() { place } else { random.random_range(0..classes.len()) }]
            };
            let packets = (0..length).map(class).collect();
            moves.push(Move {
                from,
                to,
                chance: share * if from == to { 1.0 - switching } else { switching },
                packets,
            });
        }
    }
    moves
}

fn source(moves: &[Move], classes: &[usize], count: usize) -> String {
    let matrix = |counts: &dyn Fn(&Move) -> bool| {
        let mut matrix = [[0.0; 2]; 2];
        moves
            .iter()
            .filter(|step| counts(step))
            .for_each(|step| matrix[step.from][step.to] += step.chance);
        matrix
    };
    if let [class] = classes {
        let matrices: Vec<_> =
            (0..=3).map(|length| matrix(&|step| step.packets.len() == length)).collect();
        return format!(
            "[[source]]\nname = '{class}'\ntype = 'dbmap'\ncount = {count}\nmatrices = {matrices:?}\n"
        );
    }
    let mut lists: Vec<_> = moves.iter().map(|step| &step.packets).collect();
    lists.sort();
    lists.dedup();
    let batch = |list: &Vec<usize>| {
        let names: Vec<_> = list.iter().map(usize::to_string).collect();
        format!("{{ packets = {names:?}, matrix = {:?} }},", matrix(&|step| step.packets == *list))
    };
    let names: String = classes.iter().map(|class| format!("{{ name = '{class}' }},")).collect();
    let batches: String = lists.into_iter().map(batch).collect();
    format!(
        "[[source]]\ntype = 'marked'\ncount = {count}\nclass = [{names}]\nbatch = [{batches}]\n"
    )
}

fn draw(seed: u64) -> (Small, String) {
    let random = &mut Pcg64Dxsm::seed_from_u64(seed);
    let services: [&[f64]; 5] =
        [&[1.0], &[0.0, 1.0], &[0.0, 0.0, 1.0], &[0.5, 0.5], &[0.75, 0.0, 0.25]];
    let is_lcfs = random.random_bool(0.15);
    let mut model = Small {
        servers: random.random_range(1..=2),
        // The bottom of a deep stack waits too long to be followed.
        capacity: random.random_range(1..=if is_lcfs { 2 } else { 3 }),
        service: services[random.random_range(0..5)].to_vec(),
        is_shuffled: random.random(),
        is_lcfs,
        copies: Vec::new(),
    };
    let mut text = format!(
        "[buffer]\nservers = {}\ncapacity = {}\nservice = {{ dist = 'pmf', p = {:?} }}\norder = '{}'\ndiscipline = '{}'\n\
         [measure]\nmetrics = {:?}\n",
        model.servers,
        model.capacity,
        model.service,
        if model.is_shuffled { "ao" } else { "foc" },
        if model.is_lcfs { "lcfs" } else { "fcfs" },
        Metric::ALL
            .iter()
            .filter(|&&metric| metric != Metric::UnfinishedWork)
            .map(|metric| metric.name())
            .collect::<Vec<_>>(),
    );
    // The classes, the copies and the longest batch of each source.
    let layouts: [&[(&[usize], usize, usize)]; 7] = [
        &[(&[0], 2, 3)],
        &[(&[0], 1, 3), (&[1], 1, 2)],
        &[(&[0], 1, 1), (&[1], 2, 1)],
        &[(&[0], 1, 1), (&[1], 1, 2), (&[2], 1, 1)],
        &[(&[0, 1], 1, 3)],
        &[(&[0, 1], 2, 2)],
        &[(&[0], 1, 1), (&[1, 2], 1, 3)],
    ];
    for &(classes, count, longest) in layouts[seed as usize % layouts.len()] {
        let moves = moves(random, classes, longest);
        text += &source(&moves, classes, count);
        model.copies.extend(vec![moves; count]);
    }
    (model, text)
}

fn statistic(weights: &[f64], quantity: &Quantity) -> f64 {
    let total: f64 = weights.iter().sum();
    let mean_of = |f: &dyn Fn(f64) -> f64| {
        weights.iter().enumerate().map(|(x, weight)| f(x as f64) * weight).sum::<f64>() / total
    };
    let mean = mean_of(&|x| x);
    match quantity.statistic {
        Statistic::Mean => mean,
        Statistic::Variance => mean_of(&|x| (x - mean) * (x - mean)),
        _ => mean_of(&|x| f64::from(Some(x) > quantity.at)),
    }
}

/// Returns the classes whose whole law of `interdeparture` was given, or `None` without a chain.
fn check(seed: u64) -> Option<usize> {
    let (model, text) = draw(seed);
    let (chain, solved) = (Chain::new(&model)?, Solved::new(&text));
    let omissions = &solved.point.omissions;
    assert!(
        omissions.iter().all(|omission| !omission.reason.contains("withheld")),
        "{text}{omissions:#?}"
    );
    assert!(solved.get(&Quantity::mean(Metric::SystemContent)).is_some(), "{text}{omissions:#?}");
    let mut known = std::collections::BTreeMap::new();
    let rows = solved.point.rows.iter().filter(|row| row.kind == Kind::Exact);
    for row in rows.clone().filter(|row| row.quantity.statistic != Statistic::Quantile) {
        let (metric, class) =
            (row.quantity.metric, row.quantity.class.as_ref().map(|name| name.parse().unwrap()));
        let truth = statistic(
            known.entry((metric, class)).or_insert_with(|| chain.weights(metric, class)),
            &row.quantity,
        );
        assert!(
            (row.value - truth).abs() <= 1e-7 * truth + 1e-10,
            "seed {seed}: {row:?} should be {truth:e}\n{text}"
        );
    }
    let spread = Quantity::variance(Metric::Interdeparture);
    Some(
        rows.filter(|row| row.quantity.class.is_some() && row.quantity.clone().of(None) == spread)
            .count(),
    )
}

fn check_all(seeds: std::ops::Range<u64>) {
    let (count, laws): (_, Vec<_>) = (seeds.clone().count(), seeds.filter_map(check).collect());
    println!("{} of {count} buffers were checked", laws.len());
    assert!(laws.len() * 100 >= count * 97 && laws.iter().sum::<usize>() * 4 > count * 3);
}

#[test]
fn small_buffers_match_the_chain_of_packets() {
    check_all(0..28);
}

#[test]
#[ignore = "long: 169 small buffers against the chain of packets"]
fn many_small_buffers_match_the_chain_of_packets() {
    check_all(28..197);
}
