//! The keys of the rules of service and of a channel.

use slotq::model::{Access, Preemption};
use slotq::scenario::Scenario;

use super::{POISSON, case, refusal, told};

fn source(name: &str, rate: f64, keys: &str) -> String {
    format!(
        "[[source]]\nname = '{name}'\ntype = 'iid'\nbatch = {{ dist = 'poisson', mean = {rate} }}\n{keys}\n"
    )
}

#[test]
fn a_marked_class_keeps_its_own_rules_and_takes_the_rest_from_its_source() {
    let text = "buffer = { preemption = 'resume', service = 2, capacity = 9 }\n[[source]]\ntype = 'marked'\n\
        priority = 3\npatience = 7\nclass = [{ name = 'a', priority = -1, capacity = 4 }, { name = 'b' }]\n\
        batch = [{ packets = [], matrix = [[0.9]] }, { packets = ['a', 'b'], matrix = [[0.1]] }]";
    let model = case(text).model;
    let rules = model.classes().iter().map(|class| {
        (class.priority, class.capacity, class.patience.as_ref().map(|patience| patience.mean()))
    });
    assert_eq!(rules.collect::<Vec<_>>(), [(-1, Some(4), Some(7.0)), (3, None, Some(7.0))]);
    assert_eq!(model.buffer().preemption, Preemption::Resume);
}

#[test]
fn the_load_is_over_the_servers_that_work() {
    let model = |buffer: &str| case(&format!("[buffer]\n{buffer}\n{POISSON}")).model;
    let fading = model(
        "available = { type = 'modulated', transitions = [[0.9, 0.1], [0.3, 0.7]], batch = [4, 0] }",
    );
    assert!(fading.buffer().servers == 4 && (fading.load() - 0.5 / 3.0).abs() < 1e-12);
    // Two copies make a Poisson(2) count, of which at most 2 work: 2 - 4 / e^2 on average.
    let cut = model(
        "servers = 2\navailable = { type = 'iid', count = 2, batch = { dist = 'poisson', mean = 1 } }",
    );
    assert!((cut.mean_working_servers() - (2.0 - 4.0 * (-2f64).exp())).abs() < 1e-12);
}

#[test]
fn an_overload_names_the_classes_without_a_steady_state() {
    let two =
        |first: &str, second: &str| source("voice", 0.6, first) + &source("data", 0.5, second);
    for (text, phrase) in [
        (two("", ""), "the load is 1.1, so an unlimited queue has no steady state"),
        (two("priority = 1", "priority = 2"), "the queue of `data` has no steady state"),
        (two("priority = 1\npatience = 3", "priority = 2"), "`data` may have no steady state"),
        (format!("buffer.discipline = 'lcfs'\n{}", two("patience = 3", "")), "`data` may have no"),
        (
            "buffer = { discipline = 'lcfs', preemption = 'resume', service = 2 }\n".to_owned()
                + &source("only", 0.6, "patience = 0"),
            "`only` may have no",
        ),
    ] {
        let error = refusal(&text);
        assert!(error.is_unstable() && error.to_string().contains(phrase), "{error}");
    }
    for text in [
        two("patience = 3", ""),
        two("priority = -1\ncapacity = 3", ""),
        two("priority = -1", "patience = 9"),
    ] {
        assert!(case(&text).model.load() > 1.0);
    }
}

#[test]
fn contradictory_settings_are_refused_at_their_place() {
    for (head, tail, phrase, place) in [
        ("buffer = { capacity = 3, system_capacity = 4 }", "", "both a `capacity` and", "4"),
        ("buffer.servers = inf", "", "more servers than are ever busy", "inf"),
        ("buffer.preemption = 'repeat'", "", "unknown preemption", "'repeat'"),
        (
            "buffer.servers = 1\nbuffer.available = { type = 'train', starts = 1, length = 2 }",
            "",
            "trains cannot count",
            "{ type = 'train', starts = 1, length = 2 }",
        ),
        (
            "buffer.available = { type = 'iid', batch = 0 }",
            "",
            "no server ever works",
            "{ type = 'iid', batch = 0 }",
        ),
        ("", "capacity = 0", "out of range", "0"),
        ("", "priority = 1.5", "whole number", "1.5"),
        ("channel = { servers = 2 }", "", "`servers` does not apply to a channel", "2"),
        ("channel = {}\nbuffer = { capacity = 7 }", "", "no queue and no servers", "7"),
        ("channel = {}", "patience = 5", "`patience` does not apply to a channel", "5"),
        (
            "channel = { branches = 3, split = [0.5, 0.5] }",
            "",
            "2 entries for 3 branches",
            "[0.5, 0.5]",
        ),
        ("channel = { split = [1, 0] }", "", "never taken", "0"),
        ("channel = {}\nmeasure.metrics = ['loss']", "", "nothing to measure", "['loss']"),
    ] {
        let (message, underlined) = told(&refusal(&format!("{head}\n{POISSON}{tail}")));
        assert!(message.contains(phrase), "{head} {tail}: {message}");
        assert_eq!(underlined, place);
    }
    let ibp = "source = { type = 'ibp', rate = 0.05, burst_factor = 1, skew_factor = 1.5 }";
    assert!(told(&refusal(ibp)).0.contains("the skew factor is 1, not 1.5"));
}

#[test]
fn rules_without_effect_draw_a_warning() {
    for (head, tail, phrase) in [
        ("", "priority = 2", "all classes have the same"),
        ("buffer.preemption = 'resume'", "", "one slot cannot be interrupted"),
        ("buffer = { preemption = 'resume', service = 2, servers = 2 }", "", "no packet overtakes"),
        ("buffer.capacity = 4", "capacity = 5", "fewer places"),
        ("buffer = { servers = 2, available = { type = 'iid', batch = 3 } }", "", "always work"),
        ("buffer = { servers = 5, available = { type = 'iid', batch = 3 } }", "", "no more than 3"),
        ("measure.metrics = ['delay', 'abandonment_ratio']", "", "never give up"),
    ] {
        let warnings = Scenario::parse(&format!("{head}\n{POISSON}{tail}")).unwrap().warnings();
        assert!(
            matches!(&warnings[..], [only] if only.message.contains(phrase)),
            "{head} {tail}: {warnings:?}"
        );
    }
}

#[test]
fn the_limits_of_a_class_can_be_set_by_name() {
    let mut scenario = Scenario::parse(&(source("a.b", 0.2, "") + &source("c", 0.2, ""))).unwrap();
    scenario.set("a.b.Patience", "0").unwrap();
    scenario.set("c.capacity", "2 * 3").unwrap();
    let model = scenario.case().unwrap().model;
    let [first, second] = model.classes() else { panic!() };
    assert_eq!((first.patience.as_ref().unwrap().mean(), first.capacity), (0.0, None));
    assert_eq!((second.patience.is_none(), second.capacity), (true, Some(6)));
    assert!(scenario.set("d.capacity", "1").is_err());
}

#[test]
fn a_channel_has_two_fair_branches_and_free_access_by_default() {
    let model = case(&format!("channel.algorithm = 'stack'\n{POISSON}")).model;
    let channel = model.channel().unwrap();
    assert_eq!((channel.split(), channel.access()), (&[0.5, 0.5][..], Access::Free));
}
