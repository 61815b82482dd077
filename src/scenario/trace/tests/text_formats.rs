//! Each sample holds three packets, 0, 2 and 7 slots after the first.

use super::{gzip, read, refusal, zstd};

pub(super) struct Sample {
    pub text: String,
    /// A byte takes one slot.
    pub keys: &'static str,
    pub sizes: [u64; 3],
}

const MILLISECONDS: &str = "slot=1ms link_rate=8000";
const SECONDS: &str = "slot=1s link_rate=8";

/// `row` makes a packet's lines from its offset and its number.
fn sample(keys: &'static str, sizes: [u64; 3], row: impl Fn(u64, u64) -> String) -> Sample {
    let text = [0, 2, 7].into_iter().zip(0..).map(|(t, k)| row(t, k) + "\n").collect();
    Sample { text, keys, sizes }
}

fn tcpdump() -> Vec<Sample> {
    let udp = "IP 192.0.2.1.5000 > 192.0.2.2.80: UDP, length";
    let ether = "02:00:00:00:00:01 > 02:00:00:00:00:02, ethertype IPv4 (0x0800), length";
    let ms = |sizes, row: &dyn Fn(u64, u64) -> String| sample(MILLISECONDS, sizes, row);
    vec![
        ms([50, 51, 52], &|t, k| format!("12:00:00.00{t}100 {udp} 5{k}")),
        ms([50, 51, 52], &|t, k| format!("1709296205.00{t}100000 eth0  In  {udp} 5{k}")),
        ms([50, 51, 52], &|t, k| format!("    {k}  2024-03-01 12:00:00.00{t}100 {udp} 5{k}")),
        ms([50; 3], &|t, _| format!("\x1b[32m12:00:00.00{t}100\u{a0} {udp} 50\x1b[0m")),
        ms([92; 3], &|t, _| format!("12:00:00.00{t}100 {ether} 92: a.1 > b.2: UDP, length 50")),
        ms([78; 3], &|t, _| {
            format!(
                "12:00:00.00{t}100 IP (tos 0x0, ttl 64, id 1, offset 0, flags [DF], proto UDP (17), length 78)\n    \
                 192.0.2.1.5000 > 192.0.2.2.80: UDP, length 50\n\t0x0000:  4500 004e 0001 4000"
            )
        }),
        ms([28, 32, 512], &|t, k| {
            let packets = [
                "ARP, Request who-has 192.0.2.2 tell 192.0.2.1, length 28",
                "IP a.5353 > b.53: 4711+ A? example.org. (32)",
                "a.1023 > b.513: P 1:513(512) ack 1 win 4096",
            ];
            format!("12:00:00.00{t}100 {}", packets[k as usize])
        }),
        ms([74; 3], &|t, k| {
            format!("    {k}   0.00{t}100 192.0.2.1 → 192.0.2.2 TCP 74 5000 → 80 [SYN]")
        }),
    ]
}

fn ns() -> Vec<Sample> {
    let ms = |sizes, row: &dyn Fn(u64, u64) -> String| sample(MILLISECONDS, sizes, row);
    let ns3 = |event: &str, t: u64, node: u64, k: u64| {
        format!(
            "{event} 2.00{t} /NodeList/{node}/DeviceList/1/$ns3::PointToPointNetDevice/TxQueue/Enqueue \
             ns3::PppHeader (Point-to-Point Protocol: IP (0x0021)) ns3::Ipv4Header (tos 0x0 DSCP Default ECN Not-ECT \
             ttl {} id {k} protocol 17 offset (bytes) 0 flags [none] length: 78 10.1.1.1 > 10.1.2.2) \
             ns3::UdpHeader (length: 58 49153 > 9) Payload (size=50)",
            64 - node
        )
    };
    vec![
        ms([210; 3], &|t, k| {
            let hop =
                |event, link| format!("{event} 1.00{t} {link} cbr 210 ------- 0 0.0 2.0 {k} {k}");
            let hops = [
                hop("+", "0 1"),
                hop("-", "0 1"),
                hop("r", "0 1"),
                hop("+", "1 2"),
                hop("d", "1 2"),
            ];
            format!("v 1.00{t} eval {{set sim_annotation {{x}}}}\n{}", hops.join("\n"))
        }),
        ms([40; 3], &|t, k| format!("r 1.00{t} 3 2 ack 40 ---A--- 1 3.0 0.0 {k} 1{k} 5 0x10 20 0")),
        ms([512; 3], &|t, k| {
            let row = |event, layer, size| {
                format!(
                    "{event} 1.00{t}000000 _0_ {layer}  --- {k} cbr {size} [0 0 0 0] ------- [0:0 1:0 32 0] [{k}] 0 1"
                )
            };
            [
                "M 0.0 0 (5.0, 5.0, 0.0), (9.0, 9.0), 1.0".into(),
                row("s", "AGT", 512),
                row("r", "RTR", 512),
                row("s", "RTR", 532),
            ]
            .join("\n")
        }),
        ms([1000; 3], &|t, k| {
            let row = |layer| {
                format!(
                    "s -t 1.00{t} -Hs 0 -Hd -2 -Ni 0 -Nl {layer} -Nw --- -It cbr -Il 1000 -If 0 -Ii {k}"
                )
            };
            [row("AGT"), row("MAC")].join("\n")
        }),
        ms([80; 3], &|t, k| {
            [ns3("+", t, 0, k), ns3("-", t, 0, k), ns3("r", t, 1, k), ns3("+", t, 1, k)].join("\n")
        }),
        ms([64; 3], &|t, _| {
            format!(
                "+ 2.00{t} ns3::EthernetHeader ( length/type=0x806, source=00:00:00:00:00:01, destination=ff:ff:ff:ff:ff:ff) \
                 ns3::ArpHeader (request) Payload (size=18) ns3::EthernetTrailer (fcs=0)"
            )
        }),
    ]
}

fn logs() -> Vec<Sample> {
    let time = |t: u64| format!("[01/Mar/2024:12:00:0{t} +0100]");
    let s = |sizes, row: &dyn Fn(u64, u64) -> String| sample(SECONDS, sizes, row);
    vec![
        s([510, 511, 512], &|t, k| {
            format!("192.0.2.1 - - {} \"GET / HTTP/1.1\" 200 51{k}", time(t))
        }),
        s([1; 3], &|t, _| format!("host - user {} \"GET /a\" b.gif HTTP/1.0\" 304 -", time(t))),
        s([9; 3], &|t, _| {
            format!(
                "example.org:443 [2001:db8::1] - - {} \"GET /[1] HTTP/2\" 200 9 \"-\" \"x \\\"y\\\" 200 3\"",
                time(t)
            )
        }),
        s([9; 3], &|t, _| format!("[2024-03-01T12:00:0{t}.250Z] \"GET / HTTP/1.1\" 200 9")),
        Sample {
            keys: "slot=1s service_column=8 service_unit=us",
            ..s([2, 3, 4], &|t, k| {
                format!("h - - {} \"GET / HTTP/1.1\" 200 9 {}500000", time(t), k + 1)
            })
        },
        s([7; 3], &|t, _| {
            format!(r#"{{"ids": [1, {{"time": 9}}], "time": {t}.5, "size": 7, "note": "a \"b"}}"#)
        }),
        sample("slot=1ns link_rate=8e9 column=at.ns unit=ns size=n", [7; 3], |t, k| match k {
            1 => format!(r#"{{"n": "7", "at": {{"ns": 170929620500000000{t}}}, "x": null}}"#),
            _ => format!(r#"{{"at": {{"ns": 170929620500000000{t}}}, "n": 7}}"#),
        }),
        s([7; 3], &|t, _| format!(r#"{{"@timestamp":"2024-03-01T12:00:0{t}Z","bytes":7}}"#)),
    ]
}

pub(super) fn samples() -> Vec<Sample> {
    [tcpdump(), ns(), logs()].into_iter().flatten().collect()
}

#[test]
fn every_format_gives_each_packet_once_with_its_size() {
    for Sample { text, keys, sizes } in samples() {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let plain = text.as_bytes();
        for bytes in [plain.to_vec(), text.trim_end().into(), utf16, gzip(plain), zstd(plain)] {
            let read = read(bytes, keys).unwrap_or_else(|error| panic!("{error}\n{text}"));
            assert_eq!((read.slots(), read.services()), (vec![0, 2, 7], sizes.to_vec()), "{text}");
            assert!(!read.codes().contains(&"cut_off"), "{text}");
        }
    }
}

#[test]
fn an_ns_trace_says_which_rows_were_used_and_one_link_can_be_chosen() {
    let text = &ns()[0].text;
    let all = read(text, "slot=1ms").unwrap();
    all.assert_says(
        "of its 18 rows, the packets are the 3 `+` rows (enqueued, each at its first hop)",
    );
    all.assert_says("\"1-2\" (3 packets)");
    let longer = format!("{text}+ 1.009 1 2 tcp 40 ------- 1 1.0 2.1 0 3\n");
    assert_eq!(read(&longer, "slot=1ms link=0-1").unwrap().slots(), [0, 2, 7]);
    assert_eq!(read(&longer, "slot=1ms link=1-2").unwrap().slots(), [0, 2, 7, 9]);
    assert!(refusal(text, "slot=1ms link=2-1").contains("the busiest are \"0-1\""));
    read(text, "slot=1ms column=2").unwrap().assert_says("`column` has no effect");
}

#[test]
fn tcpdump_s_messages_are_no_packets_and_what_is_missing_is_named() {
    let samples = tcpdump();
    let text = format!(
        "tcpdump: verbose output suppressed, use -v[v]... for full protocol decode\n\
         listening on eth0, link-type EN10MB (Ethernet), snapshot length 262144 bytes\n{}\
         12:00:01.5 a line of payload\n^C\n3 packets captured\n5 packets received by filter\n2 packets dropped by kernel\n",
        samples[0].text
    );
    let found = read(text, MILLISECONDS).unwrap();
    assert_eq!(found.slots(), [0, 2, 7]);
    ["line 6: this line has no", "dropped 2 packets", "leave out headers"]
        .into_iter()
        .for_each(|phrase| found.assert_says(phrase));
    assert!(read(&samples[4].text, MILLISECONDS).unwrap().warnings.is_empty());
    let gaps = samples[0].text.replace("12:00", " 00:00");
    assert_eq!(read(gaps, "slot=1ms times=gaps").unwrap().slots(), [0, 2, 9]);
}

#[test]
fn a_fault_in_a_log_is_refused_at_its_line() {
    let logs = logs();
    let (log, json) = (&logs[0].text, &logs[5].text);
    for (text, message) in [
        (
            log.replace("01/Mar/2024:12:00:02", "30/Feb/2024:12:00:02"),
            "line 2: there is no such date",
        ),
        (log.replace("02 +0100", "02"), "line 2: this time has no zone"),
        (json.replace("\"time\": 2.5,", ""), "line 2: this line has no `time`"),
        (json.replace("2.5", "null"), "line 2: `null` is not"),
        (json.replace("2.5,", "2.5"), "line 2: this line is not a whole JSON object"),
        ("{\n  \"time\": 1\n}\n".into(), "jq -c"),
        ("[{\"time\": 1}]\n".into(), "jq -c"),
    ] {
        assert!(refusal(&text, "slot=1s").contains(message), "{}", refusal(&text, "slot=1s"));
    }
    assert_eq!(read(format!("// exported\n{json}"), "slot=1s").unwrap().slots(), [0, 2, 7]);
    assert_eq!(read("{\"packets\": 2}\n{\"packets\": 0}\n", "").unwrap().counts(), [2, 0]);
}
