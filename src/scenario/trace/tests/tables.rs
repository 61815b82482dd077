use super::{gzip, read, refusal, zstd};
use crate::scenario::diagnostic::InputError;

#[test]
fn counts_are_the_same_in_every_layout() {
    for (text, keys) in [
        ("3\n0\n1200\n", ""),
        ("Packet count\r\n3\r\n\r\n0\r\n1200", ""),
        ("# link 7\n3.000\n0.000\n1200.000\n", ""),
        ("3e0\n0\n1.2E+03\n", ""),
        ("Line 4 in March;\n;\nslot;Packets\n1;3\n2;0\n3;1200\n;\n", ""),
        ("# slot n\n1 3\n2 0\n3 1200\n", "column=n"),
        ("\"a, b\", \"n\", note\nx, \"3\", \"two\nlines\"\ny, 0\nz, 1200, 19\" rack\n", "column=N"),
        ("n\tother\n-\t[s]\n3\t0,5\n0\t1,5\n1200\t2,5\n", "column=n"),
        (",0\n0,3\n1,0\n2,1200\n", "column=2"),
    ] {
        assert_eq!(read(text, keys).unwrap().counts(), [3, 0, 1200], "{text}");
    }
}

#[test]
fn a_time_on_a_slot_s_edge_belongs_to_the_slot_that_starts_there() {
    for (text, keys) in [
        ("0.05\n0.3\n0.39\n0.7\n", ""),
        ("1700000000.05\n1700000000.3\n1700000000.399999999\n1700000000.7\n", ""),
        ("-0.25\n0\n0.01\n0.4\n", ""),
        ("0,05\n0,3\n0,39\n0,7\n", ""),
        ("time\n0,1\n0,4\n0,4\n0,8\n", ""),
        ("size;Time (s)\n64;0,05\n64;0,3\n64;0,39\n64;0,7\n", ""),
        ("5.0e-02\n2.999999999999999889e-01\n3.9e-01\n6.999999999999999556e-01\n", ""),
        (
            "2024-12-31 23:59:59.8 64\n2025-01-01 00:00:00.1 64\n2025-01-01 00:00:00.15 64\n2025-01-01 00:00:00.5 64",
            "column=1",
        ),
    ] {
        assert_eq!(
            read(text, &format!("slot=0.1 {keys}")).unwrap().counts(),
            [1, 0, 0, 2, 0, 0, 0, 1],
            "{text}"
        );
    }
}

#[test]
fn gaps_add_up_without_drift() {
    assert_eq!(read("0.1\n".repeat(5000), "slot=0.1 times=gaps").unwrap().counts(), [1; 5000]);
}

#[test]
fn a_doubtful_row_is_refused_by_its_line() {
    for (keys, text, line) in [
        ("", "n\nNaN\n1\n2\n", 2),
        ("", "#DIV/0!\n1\n2\n", 1),
        ("", "packets\nabout 5\n1\n2\n", 2),
        ("", "n\nabout 5\n1\n2\n", 2),
        ("", "packets\n１２\n1\n2\n", 2),
        ("slot=0.1", "time,bytes\n1 Mar 2024 12:00:02,1500\n1 Mar 2024 12:00:03,64\n", 2),
        ("", "5x\n1\n2\n", 1),
        ("", "1\n\"\"\n2\n", 2),
        ("", "1\n-2\n3\n", 2),
        ("", "1\n2.5\n3\n", 2),
        ("", "999\n1.000\n3\n", 2),
        ("", "999\n1,000\n3\n4\n", 2),
        ("", "1\n2\n3\n4 5\n", 4),
        ("", "slot,packets\n1,4\n2,\n3,5\n", 3),
        ("", "slot,packets\n1,4\n2,5\nTotal,9\n", 4),
        ("", "1\n\"2\n3\n", 2),
        ("slot=1s", "5000\n0.2\n", 2),
        ("", "\"\"\n1\n2\n", 1),
        ("", "n\n\"\"\n1\n2\n", 2),
        ("", "slot,packets\n0,\n1,4\n2,5\n", 2),
        ("column=2", "day,n\nMon,\nTue,4\nWed,5\n", 2),
        ("", "packets,errors\n,0\n4,1\n5,0\n", 2),
        ("", "1200\n1300\n1400\n2.5", 4),
        ("slot=1s", "time\n2023-02-27 10:00:00\n2023-02-31 10:00:01", 3),
        ("slot=1s", "2023-02-29 10:00:00\n2023-03-01 10:00:01\n", 1),
        ("slot=1s", "2024-03-01T12:00:00+01:00\n2024-03-01T12:00:04\n", 2),
        ("slot=1s", "2024-03-01T12:00:00\n2024-03-01T12:00:04Z\n", 2),
        ("slot=1s", "12:00:00\n43201\n", 2),
        ("slot=1s", "date,time\n01/03/2024,12:00:00\n02/03/2024,12:00:01\n", 3),
        ("slot=0.1", "0\n1e17\n", 2),
        ("slot=0.1", "time\n1,500\n2,250\n", 2),
    ] {
        assert_eq!(read(text, keys).err().and_then(|error| error.line()), Some(line), "{text}");
    }
    assert!(refusal("0,5\n1,25\n", "slot=0.1").contains("`decimal`"));
}

#[test]
fn a_header_in_another_unit_is_refused() {
    for (unit, text, fix) in [
        ("s", "time (ms)\n0\n0.5", Some("give `unit` as \"ms\"")),
        ("ms", "arrival_µs\n0\n0.5", Some("give `unit` as \"us\"")),
        ("s", "t [min]\n0\n0.5", Some("convert them to seconds")),
        ("ms", "12:00:00\n12:00:01", Some("leave out `unit`")),
        ("ms", "time (ms)\n0\n0.5", None),
        ("ms", "times\n0\n0.5", None),
    ] {
        let error = read(text, &format!("slot=0.1{unit} unit={unit}")).err();
        assert_eq!(error.as_ref().and_then(InputError::remedy), fix, "{text}");
    }
}

#[test]
fn a_likely_misreading_draws_a_warning() {
    for (keys, text, sign) in [
        ("column=2", "slot,packets\n0,3\n1,1\n3,2\n", Some("line 4: column 1 does not rise")),
        ("column=2", "slot,packets\n0,3\n1,1\n1,2\n", Some("line 4: column 1 does not rise")),
        ("column=2", "0,3\n2,1\n3,2\n", Some("line 3: column 1 does not rise")),
        ("column=2", "time,packets\n0.33,3\n0.67,1\n1.00,2\n", None),
        ("", "packets\n\n3\n1\n", Some("line 2: empty rows")),
        ("", "\n3\n1\n", Some("line 1: empty rows")),
        ("", "Link 7\n\npackets\n3\n1\n", None),
        ("slot=1ms", "1\n3\n6\n", Some("suggests another unit")),
        ("slot=1ms unit=ms", "1\n3\n6\n", None),
        ("slot=1s", "1\n3\n6\n", None),
        ("slot=1s", "1709296205000\n1709296205030\n", Some("beyond the year 5000")),
        ("slot=1ms", "45352.5010069444\n45352.5012500000\n", Some("a spreadsheet's dates")),
        ("slot=1ms", "45352.5010069444\n45352.5112501234\n", None),
        ("slot=10ms", "12:00:00\n12:00:01\n", Some("given only to 1 s")),
        ("column=2", "in,out\n4,3\n9,1\n3,2\n", None),
        ("slot=0.1", "time,packets\n0,3\n0.1,1\n0.3,2\n", Some("`packets` is not read")),
        ("slot=0.1 column=1", "0.0 3\n0.1 1\n0.2 2\n", Some("every slot has exactly one")),
    ] {
        let warnings = read(text, keys).unwrap().warnings;
        assert_eq!(warnings.len(), usize::from(sign.is_some()), "{text}");
        assert!(sign.is_none_or(|sign| warnings[0].message.contains(sign)), "{warnings:?}");
    }
}

#[test]
fn dates_and_exponents_keep_their_meaning() {
    for (text, keys, slots) in [
        ("time\n1.709296205000000012e9\n1.709296205000000238e9\n", "slot=1ns", [0, 226]),
        ("2024-03-01t12:00:00z\n2024-03-01t12:00:02z\n", "slot=1s", [0, 2]),
        ("2024-03-31 01:59:59 +0100 9\n2024-03-31 03:00:01 +0200 9\n", "slot=1s column=1", [0, 2]),
        ("date,time\n2024-02-28,12:00:00\n2024-03-01,12:00:00\n", "slot=1h", [0, 48]),
        ("-1709296205.5\n-1709296202.5\n", "slot=1s", [0, 3]),
    ] {
        assert_eq!(read(text, keys).unwrap().slots(), slots, "{text}");
    }
}

#[test]
fn sizes_and_service_times_become_whole_slots() {
    let text = "t,bytes,work\n0,40,0\n0,300,0.3\n1,301,0.301\n2,1500,1.5";
    for (keys, services) in [
        ("slot=0.3 link_rate=8000", [1, 1, 2, 5]),
        ("slot=0.3 service_column=work", [1, 1, 2, 5]),
        ("slot=0.3 service_column=bytes service_unit=ms", [1, 1, 2, 5]),
        ("slot=0.3 service_column=2 service_unit=slots", [40, 300, 301, 1500]),
    ] {
        assert_eq!(read(text, &format!("column=t {keys}")).unwrap().services(), services, "{keys}");
    }
    let keys = "slot=1s service_column=2";
    assert!(refusal("time,work (ms)\n0,5\n", keys).contains("give `service_unit` as \"ms\""));
    assert!(refusal("time,work\n0,5\n1,-5\n", keys).contains("line 3: a service time must not"));
}

/// Long enough for the fast path, which must hand over to the general one and back.
#[test]
fn long_files_of_counts_are_read_alike_in_every_form() {
    let counts: Vec<u64> =
        (0..60_000u64).map(|k| k * k % 1009 % 7 * 10u64.pow(k as u32 % 7)).collect();
    let text = |line: &dyn Fn(usize, u64) -> String| {
        counts.iter().enumerate().map(|(k, &count)| line(k, count)).collect::<String>().into_bytes()
    };
    let plain = text(&|_, count| format!("{count}\n"));
    let (start, end) = plain.split_at(100_001);
    for bytes in [
        plain.clone(),
        text(&|_, count| format!("{count}\r\n")),
        text(&|k, count| {
            format!("{count}{}", ["\n", "\r\n", "\r", ".0\n", " \n# note\n"][k % 997 % 5])
        }),
        [b"slot;packets\n".to_vec(), text(&|k, count| format!("{};{count}\n", 5 * k))].concat(),
        [gzip(start), gzip(end)].concat(),
        [zstd(start), b"\x50\x2a\x4d\x18\x01\0\0\0x".to_vec(), zstd(end)].concat(),
    ] {
        let read = read(bytes, "").unwrap();
        assert!(read.counts() == counts && read.warnings.is_empty());
    }
    assert_eq!(read([&plain[..], b"x\n1\n"].concat(), "").unwrap_err().line(), Some(60_001));
    assert_eq!(read([&plain[..], b"10000001\n1\n"].concat(), "").unwrap_err().line(), Some(60_001));
    let skipping = text(&|k, count| format!("{} {count}\n", k + k / 50_000));
    read(skipping, "column=2").unwrap().assert_says("line 50001: column 1 does not rise");
}
