use std::sync::Arc;

use slotq::Monitor;
use slotq::scenario::{Scenario, Value};

use super::{case, refusal, saved, told};

const PLAIN: &str = "title = \"Café\"\n[params]\nn = 16\n[buffer]\ncapacity = 1000000\norder = \"foc\"\n\
    [[source]]\ntype = \"ibp\"\ncount = \"n\"\nrate = 0.05\nburst_factor = 10\n";

#[test]
fn a_scenario_means_the_same_however_it_was_saved() {
    let utf16 = format!("\u{feff}{PLAIN}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let retyped = "Title = 'Café'\n[PARAMS]\nN = 16.0\n[Buffer]\nCapacity = 1e6\nORDER = 'FOC'\n\
        [Source]\nType = 'IBP'\nCount = 'n'\nrate = '0.05'\nBurst-Factor = 1e1";
    for bytes in [
        format!("\u{feff}{PLAIN}").into_bytes(),
        PLAIN.replace('\n', "\r\n").into_bytes(),
        PLAIN.replace('\n', "\r").into_bytes(),
        PLAIN.chars().map(|c| c as u8).collect(),
        utf16,
        retyped.into(),
    ] {
        let (_folder, scenario) = saved(&[("s.toml", &bytes)]);
        assert_eq!(scenario.title(), Some("Café"));
        assert_eq!(scenario.case().unwrap().model, case(PLAIN).model);
    }
}

#[test]
fn a_matrix_file_is_found_from_the_folder_of_the_scenario() {
    let source = |matrix: &str| {
        format!("[[source]]\ntype = 'modulated'\ntransitions = {matrix}\nbatch = [1, 0]")
    };
    let expected = case(&source("[[0.75, 0.25], [0.5, 0.5]]")).model;
    let (_folder, scenario) = saved(&[
        ("study/s.toml", source(r"'..\data\p.csv'").as_bytes()),
        ("data/p.csv", b"0,75;0,25\r\n0,5;0,5\r\n"),
    ]);
    assert_eq!(scenario.case().unwrap().model, expected);
}

#[test]
fn the_matrices_of_a_dbmap_may_come_in_one_file_or_several() {
    let source = |matrices: &str| format!("[[source]]\ntype = 'dbmap'\nmatrices = {matrices}");
    let expected = case(&source("[[[0.5, 0.25], [0, 0.5]], [[0.125, 0.125], [0.5, 0]]]")).model;
    for matrices in ["['d0', { file = 'd1' }]", "'below'", "{ file = 'beside', decimal = ',' }"] {
        let (_folder, scenario) = saved(&[
            ("s.toml", source(matrices).as_bytes()),
            ("d0", b"0.5 0.25\n0 0.5"),
            ("d1", b"0.125,0.125\n0.5,0"),
            ("below", b"0.5 0.25\n0 0.5\n\n0.125 0.125\n0.5 0"),
            ("beside", b"0,5 0,25 0,125 0,125\n0 0,5 0,5 0"),
        ]);
        assert_eq!(scenario.case().unwrap().model, expected, "{matrices}");
    }
}

#[test]
fn rows_rounded_in_print_are_renormalised_with_a_note_and_worse_ones_refused() {
    let text = b"[[source]]\ntype = 'modulated'\ntransitions = 'p.txt'\nbatch = [1, 0, 0]";
    let (_folder, rounded) =
        saved(&[("s.toml", text), ("p.txt", "0.3333 0.3333 0.3333\n".repeat(3).as_bytes())]);
    assert!((rounded.case().unwrap().model.load() - 1.0 / 3.0).abs() < 1e-15);
    assert_eq!(rounded.warnings()[0].code, "renormalised");

    let (_folder, wrong) =
        saved(&[("s.toml", text), ("p.txt", "0.3333 0.3333 0.3330\n".repeat(3).as_bytes())]);
    assert!(told(&wrong.case().unwrap_err()).0.contains("row 1 of `transitions` sums to 0.9996"));
}

#[test]
fn a_trace_means_the_same_however_it_was_saved() {
    let scenario =
        b"[[source]]\ntype = 'trace'\nfile = 't'\nslot = '1ms'\nsize = 'bytes'\nlink_rate = 8e6";
    let plain = "time,bytes\n0.0005,1500\n0.0125,64\n0.0195,2500\n";
    for bytes in [
        plain.into(),
        format!("\u{feff}{}", plain.replace(',', "\t"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        b"Caf\xe9 link;\r\n;\r\nBYTES;Time (s)\r\n1500;0,0005\r\n64,0;0,0125\r\n2,5E+03;0,0195\r\n"
            .to_vec(),
        "# time bytes\n5e-4  1500\n\n% a pause\n0.0125  64\n0.0195  2500".into(),
    ] {
        let model = saved(&[("s.toml", scenario), ("t", &bytes)]).1.case().unwrap().model;
        // Three packets in 20 slots, which take 2, 1 and 3 slots to send.
        assert_eq!(model.arrival_rate(), 0.15);
        assert!((model.load() - 0.3).abs() < 1e-15);
    }
}

#[test]
fn matrices_are_read_as_consoles_print_them() {
    let scenario = b"[[source]]\ntype = 'dbmap'\nmatrices = ['d0', 'd1']";
    for (d0, d1, load) in [
        ("{{0.5, 1/4},\n {0.25, 0.5}}", "{{1.25*^-1, 0.125},\n {0.125, 0.125}}", 0.25),
        (
            "     [,1] [,2]\n[1,]  0.6  0.2\n[2,]  0.2  0.6\n",
            "     [,1] [,2]\n[1,] 0.15 0.05\n[2,] 0.05 0.15\n",
            0.2,
        ),
        (
            "D0 =\n\n    0.9491    0.0500\n    0.0500    0.9491\n",
            "D1 =\n\n   1.0e-03 *\n\n    0.6000    0.3000\n    0.3000    0.6000\n",
            9e-4,
        ),
    ] {
        let files = [("s.toml", &scenario[..]), ("d0", d0.as_bytes()), ("d1", d1.as_bytes())];
        assert!((saved(&files).1.case().unwrap().model.load() / load - 1.0).abs() < 1e-12, "{d1}");
    }
}

#[test]
fn the_rates_of_a_continuous_time_process_are_named_as_such() {
    for source in [
        "type = 'dbmap'\nmatrices = ['d0', 'd1']",
        "type = 'modulated'\ntransitions = [[-30, 30], [80.5, -80.5]]\nbatch = [1, 0]",
        "type = 'iid'\nbatch = { dist = 'phase_type', initial = [1, 0], matrix = 'd0' }",
    ] {
        let (_folder, scenario) = saved(&[
            ("s.toml", format!("[[source]]\n{source}").as_bytes()),
            ("d0", b"[[-30.    0. ]\n [  0.  -80.5]]"),
            ("d1", b"[[25.   5. ]\n [10.  70.5]]"),
        ]);
        let message = told(&scenario.case().unwrap_err()).0;
        assert!(message.contains("rates of a continuous-time") && message.contains("1/80.5"));
    }
}

#[test]
fn a_trace_may_be_listed_in_the_scenario_or_given_as_an_array() {
    let trace = |keys: &str| format!("[[source]]\ntype = 'trace'\n{keys}");
    assert_eq!(case(&trace("values = [1, 0, 2.0, 0, 0]")).model.arrival_rate(), 0.6);
    let rows = "values = [[1709296205000000001, 2], [1709296205000000010, 3]]";
    let keys = "slot = '1ns'\nunit = 'ns'\ncolumn = 1\nservice_column = 2";
    assert_eq!(case(&trace(&format!("{rows}\n{keys}"))).model.load(), 0.5);
    for (keys, message) in [
        ("values = [1, 0.5, 0]", "`values`, line 2: the packets in a slot must be a whole number"),
        ("values = [nan, 1, 0]", "`values`, line 1: `NaN` is not"),
        ("values = [1, 'n']", "expected a number"),
        ("values = [1, 0]\nfile = 't'", "not both"),
        ("", "needs `file`"),
    ] {
        let found = told(&refusal(&trace(keys))).0;
        assert!(found.contains(message), "{found}");
    }
    let values = Value::Numbers((0..100_000).map(|slot| f64::from(slot % 2)).collect());
    let source = Value::table([("type", Value::Text("trace".into())), ("values", values)]);
    let scenario = Scenario::from_value(&Value::table([("source", source)])).unwrap();
    assert_eq!(scenario.case().unwrap().model.arrival_rate(), 0.5);
}

#[test]
fn reading_a_trace_reports_its_progress_and_is_not_remembered_once_cancelled() {
    let (text, counts) = (b"[[source]]\ntype = 'trace'\nfile = 't'", "1\n0\n".repeat(100_000));
    let (_folder, scenario) = saved(&[("s.toml", text), ("t", counts.as_bytes())]);
    let cancelled = Monitor::default().interrupt_on(Arc::new(true.into()));
    assert!(scenario.clone().monitor(cancelled).case().is_err());
    let (sender, shares) = std::sync::mpsc::channel();
    let monitor = Monitor::default().on_progress(move |share| sender.send(share).unwrap());
    assert_eq!(scenario.monitor(monitor).case().unwrap().model.arrival_rate(), 0.5);
    let shares: Vec<f64> = shares.try_iter().collect();
    assert!(shares.is_sorted() && shares.len() > 4 && shares.last() == Some(&1.0));
}
