use super::{read, refusal};
use crate::scenario::trace::order::WINDOW_ROWS;

#[test]
fn late_rows_are_put_in_order_with_their_sizes_and_a_note() {
    let keys = "slot=1s link_rate=8";
    let read = read("time,size\n100,1\n170,2\n99,3\n170,4\n101,5\n", keys).unwrap();
    assert_eq!((read.slots(), read.services()), (vec![0, 1, 2, 71, 71], vec![3, 1, 5, 2, 4]));
    read.assert_says("2 of 5 packets were out of order, by up to 71 s");
}

#[test]
fn a_row_beyond_the_window_is_refused_with_its_line_and_a_remedy() {
    assert_eq!(read("1801\n1\n", "slot=1s").unwrap().slots(), [0, 1800]);
    assert_eq!(read("1800001\n1\n", "slot=1s unit=ms").unwrap().slots(), [0, 1800]);
    let message = refusal("0\n1802\n1\n", "slot=1s");
    assert!(message.contains("line 3: this time lies 1801 s before") && message.contains("sort"));
    let many = "1\n".repeat(WINDOW_ROWS + 1) + "0\n";
    assert_eq!(read(many, "slot=1s").unwrap_err().line(), Some(WINDOW_ROWS as u64 + 2));
}

#[test]
fn gaps_are_not_sorted_as_if_they_were_times() {
    let gaps: String = (0..100u64).map(|k| format!("0.{:03}\n", k * k * k % 997)).collect();
    assert!(refusal(&gaps, "slot=1ms").contains("give `times` as \"gaps\""));
    let newest_first: String = (0..100).rev().map(|k| format!("{k}\n")).collect();
    assert!(read(newest_first, "slot=1s").unwrap().slots().into_iter().eq(0..100));
}

#[test]
fn times_of_day_pass_midnight() {
    let read = read("23:59:58\n00:00:01\n23:59:59\n00:00:02\n", "slot=1s").unwrap();
    assert_eq!((read.slots(), read.codes()), (vec![0, 1, 3, 4], vec!["reordered", "midnight"]));
}
