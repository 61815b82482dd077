//! Files that are cut off or altered are read with a warning or refused, and never cause a panic.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Dxsm;

use super::captures::{PACKETS, pcap, pcapng};
use super::text_formats::samples;
use super::{gzip, read, refusal, zstd};
use crate::scenario::data::matrix;
use crate::scenario::fuzz;

fn captures() -> [Vec<u8>; 3] {
    [pcap(false, false), pcap(true, true), pcapng(true, PACKETS.into_iter().enumerate())]
}

fn timing(keys: &str) -> String {
    let is_timing =
        |key: &&str| ["slot", "column", "unit"].iter().any(|name| key.starts_with(name));
    keys.split(' ').filter(is_timing).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_file_cut_at_any_byte_gives_its_first_packets_or_an_error() {
    let texts = samples().into_iter().map(|sample| (sample.text.into_bytes(), timing(sample.keys)));
    let (mut read_cuts, mut warned) = (0, 0);
    for (file, keys) in texts.chain(captures().map(|file| (file, "slot=1ms".to_owned()))) {
        let whole = read(&file, &keys).unwrap().slots();
        let step = file.len().div_ceil(150);
        for cut in (0..file.len()).step_by(step).filter_map(|end| read(&file[..end], &keys).ok()) {
            assert!(whole.starts_with(&cut.slots()), "{}", String::from_utf8_lossy(&file));
            read_cuts += 1;
            warned += usize::from(cut.codes().contains(&"cut_off"));
        }
    }
    assert!(read_cuts > 1500 && 2 * warned > read_cuts, "{warned} of {read_cuts}");
}

#[test]
fn the_last_row_of_a_table_is_dropped_wherever_the_cut_shows() {
    type Form = fn(u64) -> String;
    let forms: [(&str, Form); 4] = [
        ("slot=1s", |k| format!("{}.250000", 1_709_296_200 + k)),
        ("slot=1s column=1", |k| format!("\"{k}.25\",\"192.0.2.1\",\"1500\"")),
        ("slot=1s", |k| format!("2024-03-01T12:00:{k:02}.250Z")),
        ("slot=1s times=gaps", |_| "1.0000000e+00".to_owned()),
    ];
    for (keys, row) in forms {
        let (start, last) = ((0..20).map(|k| row(k) + "\n").collect::<String>(), row(20));
        for end in 1..last.len() {
            let text = format!("{start}{}", &last[..end]);
            let cut = read(&text, keys).unwrap_or_else(|error| panic!("{error}"));
            assert_eq!((cut.records.len(), cut.codes()[0]), (20, "cut_off"), "{}", &last[..end]);
        }
        assert_eq!(read(start + &last, keys).unwrap().records.len(), 21);
    }
    assert_eq!(read("410\n412\n41", "slot=1s").unwrap().slots(), [0, 2]);
}

#[test]
fn compressed_data_that_end_early_give_their_whole_rows_with_a_warning() {
    let counts: Vec<u64> = (0..80_000).map(|k| 100 + k * k % 887).collect();
    let text: String = counts.iter().map(|count| format!("{count}\n")).collect();
    for mut file in [gzip(text.as_bytes()), zstd(text.as_bytes())] {
        for end in [file.len() * 2 / 3, file.len() - 2] {
            let cut = read(&file[..end], "").unwrap();
            assert!(counts.starts_with(&cut.counts()) && cut.records.len() > 30_000);
            assert_eq!(cut.codes(), ["cut_off"]);
        }
        let checksum = file.len() - if file[0] == 0x1f { 6 } else { 2 };
        file[checksum] ^= 1;
        assert!(refusal(file, "").contains("checksum"));
    }
}

#[test]
fn a_small_file_that_expands_past_the_limit_is_refused() {
    // A frame of 10,000 blocks, each of which repeats one byte 2^17 times.
    let blocks = [0x02, 0x00, 0x10, b'\n'].repeat(10_000);
    let file = [&[0x28, 0xb5, 0x2f, 0xfd, 0x00, 0x38], &blocks[..], &[1, 0, 0]].concat();
    assert!(refusal(file, "").contains("expands past the limit of 1 GB"));
}

#[test]
fn altered_text_is_read_or_refused() {
    let tables = [
        "3\n0\n12\n7\n",
        "# c\ntime,size\n0.05,64\n\"0.3\",1500\n2e1,40\n",
        "sep=;\nTitle;\ntime;size\n0,05;64\n1,300;70\n",
        "2024-02-29T23:59:59.5+01:00\t9\n2024-03-01 00:00:01Z\t9\n",
        "23:59:59 +0100 1\n00:00:01 +0100 2\n",
    ];
    let mut accepted = [0; 2];
    for bytes in fuzz::mutations(&tables, 2000) {
        for keys in ["", "slot=1e-3 times=gaps column=time", "slot=0.1 column=1 service_column=2"] {
            accepted[0] += usize::from(read(&bytes, keys).is_ok());
        }
    }
    for sample in samples() {
        for bytes in fuzz::mutations(&[&sample.text], 200) {
            accepted[1] += usize::from(read(bytes, sample.keys).is_ok());
        }
    }
    assert!(accepted[0] > 200 && accepted[1] > 1000, "{accepted:?}");
}

#[test]
fn altered_captures_and_compressed_files_are_read_or_refused() {
    let (mut rng, mut accepted) = (Pcg64Dxsm::seed_from_u64(1), 0);
    let packed = |file: Vec<u8>| [gzip(&file), zstd(&file), file];
    let files: Vec<Vec<u8>> = captures().into_iter().flat_map(packed).collect();
    for file in files.iter().cycle().take(4500) {
        let mut bytes = file.clone();
        for _ in 0..rng.random_range(1..4) {
            let at = rng.random_range(0..bytes.len());
            bytes[at] = [0, 255, rng.random(), bytes[at] ^ 4][rng.random_range(0..4)];
        }
        accepted += usize::from(read(bytes, "slot=1ms link_rate=1e9").is_ok());
    }
    assert!((400..4000).contains(&accepted), "{accepted}");
}

#[test]
fn altered_matrices_are_rectangles_or_refused() {
    let header = "{'descr': '<f8', 'fortran_order': False, 'shape': (1, 2), }\n";
    let seeds = [
        "P = [0.5 0.5; 1 0];\n",
        "(* P *) {{1/2, 5.*^-1},\n {1, 0}}",
        "P =\n 1.0e-03 *\n Columns 1 through 2\n 1 2\n 3 4\n Column 3\n 5\n 6\n",
        "[[1]]\n     [,1] [,2]\n[1,] 0.5 0.5\n[2,] 1.0 0.0\n",
        "  0 1\n0 0.5 0.5\n1 1 0\n",
        "state,on,off\non,0.75,0.25\noff,1,0\n",
        &format!("#NUMPY\x01\0{}\0{header}0123456701234567", header.len() as u8 as char),
    ];
    let mut accepted = 0;
    for mut bytes in fuzz::mutations(&seeds, 4000) {
        if bytes.starts_with(b"#NUMPY") {
            bytes[0] = 0x93;
        }
        if let Ok(rows) = matrix::parse("m".into(), bytes, None) {
            assert!(rows.iter().all(|row| !row.is_empty() && row.len() == rows[0].len()));
            accepted += usize::from(!rows.is_empty());
        }
    }
    assert!(accepted > 400, "{accepted}");
}
