//! The output of ping. Unless a test says otherwise, requests 3 and 7 of 10 are lost.

use crate::reading::{Reading, assert_refused};

const LINUX_START: &str = "PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data.\n";
const LINUX_REPLY: &str = "64 bytes from 192.0.2.1: icmp_seq=# ttl=57 time=20.5 ms\n";
const WINDOWS_REPLY: &str = "Reply from 192.0.2.1: bytes=32 time=20ms TTL=57\r\n";

/// A line for each number, with the number in place of `#`. `failure` is the line of a number that ends in 3 or 7.
fn lines(numbers: impl IntoIterator<Item = u32>, reply: &str, failure: &str) -> String {
    let line = |number: u32| {
        let template = if [3, 7].contains(&(number % 10)) { failure } else { reply };
        template.replace('#', &(number % 65_536).to_string())
    };
    numbers.into_iter().map(line).collect()
}

fn linux_summary(sent: u32, received: u32) -> String {
    let loss = 100 * (sent - received) / sent;
    format!(
        "\n--- 192.0.2.1 ping statistics ---\n{sent} packets transmitted, {received} received, {loss}% packet loss\n"
    )
}

#[test]
fn a_unix_reply_is_read_in_any_language() {
    let replies = [
        LINUX_REPLY,
        "64 bytes from 192.0.2.1: icmp_req=# ttl=57 time=20.5 ms\n",
        "64 bytes from 192.0.2.1: seq=# ttl=57 time=20.5 ms\n",
        "16 bytes from 2001:db8:10:20:30::1, icmp_seq=# hlim=57 time=20.5 ms\n",
        "64 bytes from 192.0.2.1: icmp_seq=#. time=20.5 ms\n",
        "64 Bytes von 192.0.2.1: icmp_seq=# ttl=57 Zeit=20,5 ms\n",
        "64 Bytes von 192.0.2.1: icmp_seq=# Zeit=20,5 ms\n",
        "64 bajtů od 192.0.2.1: pořadí=# TTL=57 čas=20,5 ms\n",
        "64 字节，来自 192.0.2.1: icmp_seq=# ttl=57 时间=20.5 毫秒\n",
    ];
    for reply in replies {
        Reading::of(lines(1..=10, reply, "")).loss(0.2).seconds(10.0).rtt_ms(20.5).leaves_nothing_out();
    }
}

#[test]
fn a_reply_without_a_time_is_a_reply_and_an_error_with_a_number_is_not() {
    let reply = "16 bytes from 192.0.2.1: icmp_seq=# ttl=57\n";
    for failure in ["From 192.0.2.9 icmp_seq=# Time to live exceeded\n", "Request timeout for icmp_seq #\n"] {
        Reading::of(lines(1..=10, reply, failure)).loss(0.2).lacks("base_rtt_s");
    }
    Reading::of(lines(1..=10, "16 bytes from 192.0.2.1: icmp_seq=#\n", "no answer yet for icmp_seq=#\n")).loss(0.2);
    Reading::of(lines(1..=10, "Reply from 192.0.2.1: bytes=32 TTL=57\n", "Request timed out.\n")).loss(0.2);
    Reading::of(lines(1..=10, LINUX_REPLY, "ping: sendmsg: Network is unreachable\n")).loss(0.2).seconds(10.0);
}

#[test]
fn each_of_windows_errors_is_one_lost_request() {
    let failures = [
        "Request timed out.\r\n",
        "General failure.\r\n",
        "PING: transmit failed. General failure. \r\n",
        "Reply from 192.0.2.9: TTL expired in transit.\r\n",
        "Reply from 192.0.2.9: Destination host unreachable.\r\n",
        "Packet needs to be fragmented but DF set.\r\n",
    ];
    // Windows counts an error from a router as received.
    let summary = "\r\nPing statistics for 192.0.2.1:\r\n    Packets: Sent = 10, Received = 10, Lost = 0 (0% loss),\r\n\
        Approximate round trip times in milli-seconds:\r\n    Minimum = 20ms, Maximum = 20ms, Average = 20ms\r\n";
    for failure in failures {
        let replies = lines(1..=10, WINDOWS_REPLY, failure);
        let log = format!("Pinging 192.0.2.1 with 32 bytes of data:\r\n{replies}{summary}");
        Reading::of(log).loss(0.2).seconds(10.0).rtt_ms(20.0).leaves_nothing_out();
    }
    Reading::of(lines(1..=10, "Reply from fe80::1%7: time<1ms\r\n", failures[0])).loss(0.2);
}

#[test]
fn windows_is_read_in_other_languages_and_code_pages() {
    let german = format!(
        "Ping wird ausgeführt für 192.0.2.1 mit 32 Bytes Daten:\n{}\nPing-Statistik für 192.0.2.1:\n\
         Pakete: Gesendet = 10, Empfangen = 8, Verloren = 2\n    (20% Verlust),\nCa. Zeitangaben in Millisek.:\n",
        lines(1..=10, "Antwort von 192.0.2.1: Bytes=32 Zeit=20ms TTL=57\n", "Zeitüberschreitung der Anforderung.\n")
    );
    let code_page_850: Vec<u8> = german.chars().map(|letter| if letter == 'ü' { 0x81 } else { letter as u8 }).collect();
    Reading::of(code_page_850).loss(0.2).says("der Anforderung.` was read as a lost packet").leaves_nothing_out();

    let spanish = lines(1..=10, "Respuesta desde 192.0.2.1: bytes=32 tiempo<1m TTL=57\n", "Error general.\n");
    Reading::of(spanish).loss(0.2).rtt_ms(1.0);
    Reading::of("Error general.\nPaquetes: enviados = 1, recibidos = 0, perdidos = 1\n").loss(1.0);

    let russian =
        lines(1..=10, "Ответ от 192.0.2.1: число байт=32 время=20мс TTL=57\n", "Превышен интервал ожидания.\n");
    let chinese = lines(1..=10, "来自 192.0.2.1 的回复: 字节=32 时间=20ms TTL=57\n", "请求超时。\n");
    let japanese =
        lines(1..=10, "192.0.2.1 からの応答: バイト数 =32 時間 =20ms TTL=57\n", "要求がタイムアウトしました。\n");
    for (log, code_page) in
        [(russian, encoding_rs::IBM866), (chinese, encoding_rs::GBK), (japanese, encoding_rs::SHIFT_JIS)]
    {
        Reading::of(&log).loss(0.2).rtt_ms(20.0);
        Reading::of(code_page.encode(&log).0).loss(0.2).rtt_ms(20.0);
    }
}

#[test]
fn times_in_front_of_the_lines_give_the_spacing() {
    // Two seconds apart, and past midnight.
    let clock = |seq: u32| {
        let second = (86_390 + 2 * seq) % 86_400;
        format!("{:02}:{:02}:{:02}", second / 3600, second / 60 % 60, second % 60)
    };
    let prefixes: [&dyn Fn(u32) -> String; 5] = [
        &|seq| format!("[{}.25] ", 1_700_000_000 + 2 * seq),
        &|seq| format!("{}000 ", 1_700_000_000 + 2 * seq),
        &|seq| format!("2024-05-01 {} ", clock(seq)),
        &|seq| format!("Wed May  1 {} UTC 2024: ", clock(seq)),
        &|seq| format!("01.05.2024 {},50 - ", clock(seq)),
    ];
    for prefix in prefixes {
        for (reply, failure) in
            [(LINUX_REPLY, "no answer yet for icmp_seq=#\n"), (WINDOWS_REPLY, "Request timed out.\n")]
        {
            let log: String = (1..=10).map(|seq| prefix(seq) + &lines([seq], reply, failure)).collect();
            Reading::of(log).loss(0.2).seconds(20.0);
        }
    }
}

#[test]
fn losses_at_the_end_do_not_shorten_the_spacing() {
    let line = |seq: u32| {
        let message = if seq <= 5 { LINUX_REPLY } else { "no answer yet for icmp_seq=#\n" };
        format!("[{}.0] {}", 1_700_000_000 + seq, message.replace('#', &seq.to_string()))
    };
    Reading::of((1..=10).map(line).collect::<String>()).loss(0.5).seconds(10.0);
}

#[test]
fn an_excerpt_counts_from_its_first_line_and_a_whole_log_from_its_start() {
    let excerpt = lines(81..=90, LINUX_REPLY, "");
    Reading::of(&excerpt).loss(0.2);
    Reading::of(format!("{excerpt}{}", linux_summary(90, 72))).loss(0.2).seconds(10.0).says("an excerpt");
    Reading::of(format!("{LINUX_START}...\n{excerpt}{}", linux_summary(90, 72))).loss(0.2).seconds(10.0);
    Reading::of(format!("{LINUX_START}{excerpt}{}", linux_summary(100, 8))).loss(0.92);

    // macOS counts from 0, so this log lacks the first reply too.
    let macos = format!("PING a (192.0.2.1): 56 data bytes\n{}", lines(1..=9, LINUX_REPLY, ""));
    Reading::of(macos).loss(0.3);
}

#[test]
fn numbers_may_wrap_come_late_come_twice_or_begin_again() {
    Reading::of(lines(65_531..=65_540, LINUX_REPLY, "")).loss(0.2).seconds(10.0);
    Reading::of(lines([1, 2, 5, 4, 6, 8, 9, 10], LINUX_REPLY, "")).loss(0.2);

    let run = lines(1..=10, LINUX_REPLY, "");
    Reading::of(format!("{run}64 bytes from 192.0.2.1: icmp_seq=9 ttl=57 time=21 ms (DUP!)\n")).seconds(10.0);
    Reading::of(run.repeat(2)).loss(0.2).seconds(20.0).says("2 runs");

    // An outage of more than half of the 16-bit numbers.
    Reading::of(lines([1, 40_000], LINUX_REPLY, "")).seconds(40_000.0);
}

#[test]
fn a_log_that_contradicts_its_summary_is_refused() {
    let filtered = lines([1, 2, 9, 10], LINUX_REPLY, "");
    assert_refused(format!("{LINUX_START}{filtered}{}", linux_summary(10, 9)), "line 8: this summary has 9 of 10");
    assert_refused(format!("{LINUX_START}{}", linux_summary(10, 9)), "without -q, or give --loss 10%");

    let windows = lines(1..=10, WINDOWS_REPLY, "");
    assert_refused(format!("{windows}Packets: Sent = 10, Received = 8, Lost = 2 (20% loss),\n"), "only 0 lines");
}

#[test]
fn a_line_that_is_not_pings_is_counted_and_is_no_loss() {
    let log = format!("{WINDOWS_REPLY}Moved to the kitchen.\n{WINDOWS_REPLY}");
    Reading::of(log).loss(0.0).says("1 of 3 lines were left out").says("the first is line 2");
}
