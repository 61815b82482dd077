use super::{case, saved, told};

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
