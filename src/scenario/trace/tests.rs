use std::io::Cursor;

use super::*;
use crate::scenario::fuzz;

fn file(content: Content, column: Option<&str>) -> TraceFile {
    TraceFile {
        path: PathBuf::new(),
        column: column.map(Column::parse),
        decimal: None,
        content,
        unit: None,
        sizes: None,
    }
}

fn tenths(column: Option<&str>) -> TraceFile {
    file(Content::Timestamps(Time::slot(0.1).unwrap()), column)
}

fn rows(file: &TraceFile, bytes: impl Into<Vec<u8>>) -> Result<Rows, InputError> {
    Rows::new(file, Lines::new("t.csv".into(), Cursor::new(bytes.into()), LINE_BYTES)?)
}

fn counts(file: &TraceFile, text: &str) -> Result<Vec<u64>, InputError> {
    let (mut rows, mut counts) = (rows(file, text)?, Vec::new());
    while let Some(record) = rows.next()? {
        counts.resize(record.slot as usize + 1, 0);
        counts[record.slot as usize] += record.packets;
    }
    Ok(counts)
}

#[test]
fn counts_are_the_same_in_every_layout() {
    for (text, column) in [
        ("3\n0\n1200\n", None),
        ("Packet count\r\n3\r\n\r\n0\r\n1200", None),
        ("# link 7\n3.000\n0.000\n1200.000\n", None),
        ("3e0\n0\n1.2E+03\n", None),
        ("Line 4 in March;\n;\nslot;Packets\n1;3\n2;0\n3;1200\n;\n", None),
        ("# slot n\n1 3\n2 0\n3 1200\n", Some("n")),
        ("\"a, b\", \"n\", note\nx, \"3\", \"two\nlines\"\ny, 0\nz, 1200, 19\" rack\n", Some("N")),
        ("n\tother\n-\t[s]\n3\t0,5\n0\t1,5\n1200\t2,5\n", Some("n")),
        (",0\n0,3\n1,0\n2,1200\n", Some("2")),
    ] {
        assert_eq!(counts(&file(Content::Counts, column), text).unwrap(), [3, 0, 1200], "{text}");
    }
}

#[test]
fn a_time_on_a_slot_s_edge_belongs_to_the_slot_that_starts_there() {
    for (text, column) in [
        ("0.05\n0.3\n0.39\n0.7\n", None),
        ("1700000000.05\n1700000000.3\n1700000000.399999999\n1700000000.7\n", None),
        ("-0.25\n0\n0.01\n0.4\n", None),
        ("0,05\n0,3\n0,39\n0,7\n", None),
        ("time\n0,1\n0,4\n0,4\n0,8\n", None),
        ("size;Time (s)\n64;0,05\n64;0,3\n64;0,39\n64;0,7\n", None),
        ("5.0e-02\n2.999999999999999889e-01\n3.9e-01\n6.999999999999999556e-01\n", None),
        (
            "2024-12-31 23:59:59.8 64\n2025-01-01 00:00:00.1 64\n2025-01-01 00:00:00.15 64\n2025-01-01 00:00:00.5 64",
            Some("1"),
        ),
    ] {
        assert_eq!(counts(&tenths(column), text).unwrap(), [1, 0, 0, 2, 0, 0, 0, 1], "{text}");
    }
}

#[test]
fn gaps_add_up_without_drift() {
    let gaps = file(Content::Gaps(Time::slot(0.1).unwrap()), None);
    assert_eq!(counts(&gaps, &"0.1\n".repeat(5000)).unwrap(), [1; 5000]);
}

#[test]
fn a_doubtful_row_is_refused_by_its_line() {
    let plain = file(Content::Counts, None);
    for (file, text, line) in [
        (&plain, "n\nNaN\n1\n2\n", 2),
        (&plain, "#DIV/0!\n1\n2\n", 1),
        (&plain, "packets\nabout 5\n1\n2\n", 2),
        (&plain, "n\nabout 5\n1\n2\n", 2),
        (&plain, "packets\n１２\n1\n2\n", 2),
        (&tenths(None), "time,bytes\n1 Mar 2024 12:00:02,1500\n1 Mar 2024 12:00:03,64\n", 2),
        (&plain, "5x\n1\n2\n", 1),
        (&plain, "1\n\"\"\n2\n", 2),
        (&plain, "1\n-2\n3\n", 2),
        (&plain, "1\n2.5\n3\n", 2),
        (&plain, "999\n1.000\n3\n", 2),
        (&plain, "999\n1,000\n3\n4\n", 2),
        (&plain, "1\n2\n3\n4 5\n", 4),
        (&plain, "slot,packets\n1,4\n2,\n3,5\n", 3),
        (&plain, "slot,packets\n1,4\n2,5\nTotal,9\n", 4),
        (&plain, "1\n\"2\n3\n", 2),
        (&tenths(None), "0.5\n0.2\n", 2),
        (&tenths(None), "0\n1e17\n", 2),
        (&tenths(None), "time\n1,500\n2,250\n", 2),
    ] {
        assert_eq!(counts(file, text).map_err(|error| error.line()), Err(Some(line)), "{text}");
    }
    assert!(
        counts(&tenths(None), "0,5\n1,25\n").unwrap_err().remedy().unwrap().contains("`decimal`")
    );
}

fn survey(file: &TraceFile, text: &str) -> Result<Survey, InputError> {
    Survey::from_rows(file, rows(file, text)?)
}

#[test]
fn a_header_in_another_unit_is_refused() {
    let timed = |unit| TraceFile { unit: Some(unit), ..tenths(None) };
    for (unit, text, fix) in [
        ("s", "time (ms)\n0\n0.5", Some("give `unit` as \"ms\"")),
        ("ms", "arrival_µs\n0\n0.5", Some("give `unit` as \"us\"")),
        ("s", "t [min]\n0\n0.5", Some("convert them to seconds")),
        ("ms", "12:00:00\n12:00:01", Some("leave out `unit`")),
        ("ms", "time (ms)\n0\n0.5", None),
        ("ms", "times\n0\n0.5", None),
    ] {
        let error = survey(&timed(unit), text).err();
        assert_eq!(error.as_ref().and_then(InputError::remedy), fix, "{text}");
    }
}

#[test]
fn slots_left_out_and_counts_left_unread_draw_a_warning() {
    let second = file(Content::Counts, Some("2"));
    for (file, text, sign) in [
        (&second, "slot,packets\n0,3\n1,1\n3,2\n", Some("line 4: column 1 does not rise")),
        (&second, "slot,packets\n0,3\n1,1\n1,2\n", Some("line 4: column 1 does not rise")),
        (&second, "0,3\n2,1\n3,2\n", Some("line 3: column 1 does not rise")),
        (&second, "time,packets\n0.33,3\n0.67,1\n1.00,2\n", None),
        (&second, "in,out\n4,3\n9,1\n3,2\n", None),
        (&tenths(None), "time,packets\n0,3\n0.1,1\n0.3,2\n", Some("`packets` is not read")),
        (&tenths(Some("1")), "0.0 3\n0.1 1\n0.2 2\n", Some("every slot has exactly one")),
    ] {
        let warnings = survey(file, text).unwrap().warnings;
        assert_eq!(warnings.len(), usize::from(sign.is_some()), "{text}");
        assert!(sign.is_none_or(|sign| warnings[0].message.contains(sign)), "{warnings:?}");
    }
}

#[test]
fn a_size_becomes_the_whole_slots_that_it_takes_to_send() {
    let sized = TraceFile {
        sizes: Some(Sizes { column: Column::parse("bytes"), bytes_a_slot: 0.1 * 3.0 * 1000.0 }),
        ..tenths(None)
    };
    let mut rows = rows(&sized, "t,bytes\n0,40\n0,300\n1,301\n2,1500").unwrap();
    let services = std::iter::from_fn(|| rows.next().unwrap()?.service);
    assert_eq!(services.collect::<Vec<_>>(), [1, 1, 2, 5]);
}

#[test]
fn mutated_traces_are_read_or_refused_but_never_panic() {
    let seeds = [
        "3\n0\n12\n7\n",
        "# c\ntime,size\n0.05,64\n\"0.3\",1500\n2e1,40\n",
        "sep=;\nTitle;\ntime;size\n0,05;64\n1,300;70\n",
        "2024-02-29T23:59:59.5+01:00\t9\n2024-03-01 00:00:01Z\t9\n",
        "P = [0.5 0.5; 1 0];\n",
    ];
    let sized = TraceFile {
        sizes: Some(Sizes { column: Column::Numbered(2), bytes_a_slot: 10.0 }),
        ..tenths(Some("1"))
    };
    let files = [
        file(Content::Counts, None),
        file(Content::Gaps(Time::slot(1e-3).unwrap()), Some("time")),
        sized,
    ];
    let mut accepted = 0;
    for bytes in fuzz::mutations(&seeds, 4000) {
        for file in &files {
            if let Ok(survey) =
                rows(file, bytes.clone()).and_then(|rows| Survey::from_rows(file, rows))
            {
                assert!(survey.source.class_rates()[0] > 0.0);
                accepted += 1;
            }
        }
        if let Ok(matrix) = crate::scenario::data::matrix::parse("m".into(), bytes, None) {
            assert!(
                matrix.iter().all(|row| !row.is_empty() && row.len() == matrix[0].len())
                    && !matrix.is_empty()
            );
        }
    }
    assert!(accepted > 400);
}
