//! Series, loss patterns and tables of arrivals, as people save them.

use crate::Desk;
use crate::reading::{Reading, assert_refused};

/// 1.5 Mbit/s for a second, and 3 for two: 2.5 on average.
const PLAIN: &str = "0.0 1.5\n1.0 3.0\n3.0 9.0\n";

fn utf_16(text: &str, byte_order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(byte_order).collect()
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let texts = [
        format!("\u{feff}{PLAIN}"),
        PLAIN.replace('\n', "\r\n\r\n"),
        PLAIN.replace('\n', "\r"),
        format!("Drive 7, by bus\n# a comment\ntime rate\n{PLAIN}"),
        format!("```\n{PLAIN}```\n"),
        PLAIN.replace(' ', ","),
        PLAIN.replace(' ', ";").replace('.', ","),
        PLAIN.replace('.', ","),
        "\"Time (s)\",\"Mbit/s\"\n\"0,0\",\"1,5\"\n\"1,0\",\"3,0\"\n\"3,0\",\"9,0\"\n".to_owned(),
        "time,rate\nms,kbit/s\n0,1500\n1000,3000\n3000,1\n".to_owned(),
        "time,rate_mbps\n23:59:59,1.5\n00:00:00,3\n00:00:02,9\n".to_owned(),
        "date,rate_mbps\n2024-03-31T01:59:59+01:00,1.5\n2024-03-31T03:00:00+02:00,3\n2024-03-31T01:00:02Z,9\n"
            .to_owned(),
    ];
    for text in texts {
        Reading::of(text).mbps(2.5).seconds(3.0);
    }
    Reading::of(utf_16(PLAIN, u16::to_le_bytes)).mbps(2.5);
    Reading::of(utf_16(PLAIN, u16::to_be_bytes)).mbps(2.5);
}

#[test]
fn guessed_units_are_stated_and_can_be_set() {
    Reading::of(PLAIN).says("read as s and its rates as Mbit/s (--time-unit, --rate-unit)");
    Reading::with_flags(PLAIN, "--time-unit ms --rate-unit kbps").mbps(2.5e-3).seconds(3e-3);
}

#[test]
fn text_is_recognised_wherever_its_first_bytes_end_within_a_letter() {
    for shift in ["", " "] {
        Reading::of(format!("#{shift}{}\n0 1\n1 1\n2 1\n", "ρ".repeat(400))).format("series");
    }
}

#[test]
fn a_header_says_which_column_is_the_rate_and_in_which_unit() {
    Reading::of("time_s,loss_rate,throughput_mbps\n0,0.01,25\n1,0.01,25\n").mbps(25.0).loss(0.01);
    Reading::of("time_s,speed_kmh,threshold,tput\n0,80,7,25\n1,80,7,25\n").mbps(25.0);
    Reading::of("mbits_per_sec,t\n25,0\n25,1\n").mbps(25.0);
    Reading::of("Time (min),Throughput (MiB/s)\n0,2\n2,2\n").mbps(16.777_216).seconds(120.0);
    Reading::of("time,rate_mbps,loss\n0,1,2%\n1,1,2%\n").loss(0.02);
    Reading::of("time,rate_mbps,path_loss_db\n0,1,90\n1,1,90\n").lacks("loss_rate");
}

#[test]
fn of_several_rates_the_download_is_taken_unless_another_is_named() {
    let table = "time,upload_mbps,download_mbps\n0,5,50\n1,5,50\n";
    Reading::of(table).mbps(50.0).says("not `upload_mbps`");
    Reading::with_flags(table, "--set trace.column=upload_mbps").mbps(5.0);
}

#[test]
fn what_is_no_rate_is_refused_unless_its_unit_is_given() {
    for name in ["All Packets", "packet_rate", "seq", "Bytes", "rtt_ms"] {
        assert_refused(format!("Interval start,{name}\n0,850\n1,850\n"), &format!("`{name}` holds no rates"));
    }
    assert_refused("seq,rate_mbps\n1,5\n2,5\n", "`seq` holds no times");
    assert_refused("rate_mbps\n1\n5\n7\n", "it has no times");
    assert_refused("time_s,rate_mbps\n0,\n1,\n", "its column of rates is empty");
    Reading::with_flags("time,packets\n0,1000\n1,1000\n", "--rate-unit 12kbps").mbps(12.0);

    let counter: String = (0..20).map(|second| format!("{second} {}\n", 7 * second)).collect();
    Reading::of(counter).says("only rises");
}

#[test]
fn an_empty_cell_changes_no_other_rows_result() {
    for blank in ["", "n/a", "#N/A"] {
        // The other rows have 2 Mbit/s for a second and 5 for two: 4 on average.
        let first = format!("time_ms,rate_mbps\n0,{blank}\n1000,2\n2000,5\n4000,1\n");
        let middle = format!("time_ms,rate_mbps\n0,2\n1000,{blank}\n2000,5\n4000,1\n");
        Reading::of(first).mbps(4.0).seconds(4.0).says("1 of 5 lines were left out: they have no rate");
        Reading::of(middle).mbps(4.0).seconds(4.0);

        let no_time = format!("time_ms,rate_mbps\n{blank},9\n1000,2\n2000,5\n4000,1\n");
        Reading::of(no_time).mbps(4.0).seconds(3.0).says("they have no time");
    }
}

#[test]
fn what_no_link_does_is_refused_with_its_line() {
    assert_refused("0 0\n1 0\n2 0\n", "0 for ever");
    assert_refused("0 1\n-1 1\n2 1\n", "line 2: -1 in column 1 is negative");
    assert_refused("0 1\n1 NaN\n2 1\n", "line 2");
    assert_refused("NaN 0.5\n1 1.5\n2 1.5\n", "line 1");
    assert_refused("0 1\n#DIV/0! 1\n2 1\n", "line 2");
    assert_refused("0;2,5\n1;1.500\n2;3,5\n", "line 2: the point in `1.500` may mark thousands");
    assert_refused("0 1\n2 1\n1 1\n", "line 3: time runs backwards");
    assert_refused("0;1,500\n1;2,250\n", "decimals or thousands");
    assert_refused("0 1\n1e12 1\n", "over the limit");
    assert_refused("time,rate,loss\n0,1,5\n1,1,0\n", "line 2: `5` in column 3 is not between 0 and 1");
    assert_refused("5\n3\n", "line 2");
    assert_refused("", "empty");
    assert_refused("Dear reader,\nthis is prose.\n", "no capture");
    assert_refused("a,b,c\n5,1,1\n9,1,1\n", "its header names neither");
}

#[test]
fn a_pattern_under_the_header_received_has_1_for_an_arrival() {
    Reading::of("lost\n0\n1\n0\n0\n").loss(0.25);
    Reading::of("received\n0\n1\n0\n0\n").loss(0.75);
    Reading::of("0\n1\nn/a\n0\n0\n").loss(0.25).says("they have no value");
}

/// Ten packets, 20 ms apart, of which the first and the sixth have `mark` for a receive time.
fn arrivals(header: &str, between: &str, start: f64, mark: &str) -> String {
    let row = |seq: u32| {
        let sent = start + 0.02 * f64::from(seq);
        let received = if seq.is_multiple_of(5) { mark.to_owned() } else { format!("{:.2}", sent + 0.03) };
        format!("{seq},{between}{sent:.2},{received}\n")
    };
    format!("{header}\n{}", (0..10).map(row).collect::<String>())
}

#[test]
fn each_way_to_mark_a_lost_packet_is_a_loss() {
    for start in [0.0, 1000.0] {
        for mark in ["", "n/a", "-1", "0", "-9999"] {
            Reading::of(arrivals("seq,send_time_s,receive_time_s", "", start, mark)).loss(0.2).seconds(0.2);
        }
    }
    // Here the receiver's clock begins at the first arrival.
    Reading::of("seq,sent_s,received_s\n0,5.0,0\n1,5.1,0.1\n").loss(0.0);
}

#[test]
fn hosts_and_sizes_are_not_taken_for_the_times_of_arrivals() {
    let desk = Desk::new();
    for header in ["seq,sender,receiver,send_time_s,receive_time_s", "seq,tx_bytes,rx_port,tx,rx"] {
        let summary = desk.ingest(arrivals(header, "1,2,", 1000.0, ""));
        assert_eq!(summary["connections"][0]["lost"], 2, "{header}");
    }
}

#[test]
fn a_repeated_sequence_number_is_counted() {
    let table = "seq,sent_s,received_s\n1,0.1,5.1\n2,0.2,5.2\n";
    Reading::of(format!("{table}2,0.2,5.3\n")).says("they repeat a packet that had arrived");
    Reading::of(format!("{table}1,0.3,5.3\n")).says("with another send time");
}
