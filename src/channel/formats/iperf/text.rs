//! The text that iperf 2 and iperf3 print, as tests.

use super::line::{Figures, Mark};
use super::report::{Report, Test};
use super::section::{Banner, Ports, Section};
use crate::channel::sheet::lines::{Line, content};
use crate::support::account::{Account, Gravity};

/// Words of the lines with which an end begins a test.
const OPENINGS: [&str; 6] = [
    "Connecting to host",
    "Client connecting",
    "Server listening",
    "Accepted connection",
    "] local ",
    "Server output:",
];
/// Words of the other lines that iperf always prints.
const FURNITURE: [&str; 8] =
    ["[ ID]", "- - -", "-----", "iperf Done", "window size", "buffer size", "Server Report", "Reverse mode"];
/// Words that only a sender of UDP prints.
const UDP_SENDER_MARKS: [&str; 3] = ["  Total Datagrams", "Sending ", "] Sent "];

pub(super) fn tests(text: &str, account: &mut Account) -> Vec<Test> {
    let mut tests: Vec<Test> = Vec::new();
    let mut last_ports = None;
    for section in sections(text, account) {
        let Some(report) = section.report(account) else { continue };
        let Banner { is_server_output, ports, .. } = section.banner;
        let mirrored = ports.map(|Ports { local, remote }| Ports { local: remote, remote: local });
        let is_other_end = is_server_output || (mirrored.is_some() && mirrored == last_ports);
        match tests.last_mut() {
            Some(test) if is_other_end && test.other_end.is_none() => test.other_end = Some(report),
            _ => tests.push(Test { report, other_end: None }),
        }
        last_ports = ports;
    }
    tests
}

/// The report in a client's `server_output_text`, whose lines are not the file's.
pub(super) fn server_report(text: &str) -> Option<Report> {
    let test = tests(text, &mut Account::default()).into_iter().next()?;
    Some(Report { place: "the server's output".to_owned(), ..test.report })
}

fn sections<'a>(text: &'a str, account: &mut Account) -> Vec<Section<'a>> {
    let mut sections = Vec::new();
    let mut section = Section::default();
    for line in content(text) {
        let Some(figures) = Figures::of(line.text) else {
            if section.has_figures() && OPENINGS.iter().any(|opening| line.text.contains(opening)) {
                // iperf 2's server prints its banner once, and then only a line for each connection.
                let is_server = section.banner.is_server && line.text.contains("] local ");
                sections.push(std::mem::take(&mut section));
                section.banner.is_server = is_server;
            }
            read_banner(line, &mut section, account);
            continue;
        };
        if figures.mark == Mark::Omitted {
            account.leave_out(line.record(), Gravity::SetAside, "iperf marks them as omitted");
            continue;
        }
        if section.is_ended_by(&figures) {
            let banner = Banner { is_server_output: false, ports: None, ..section.banner };
            sections.push(std::mem::take(&mut section));
            section.banner = banner;
        }
        section.add(figures, line);
    }
    sections.push(section);
    sections
}

/// Takes what a line without figures says of its section.
fn read_banner(line: Line, section: &mut Section, account: &mut Account) {
    let has = |words: &[&str]| words.iter().any(|word| line.text.contains(word));
    let banner = &mut section.banner;
    banner.is_server_output |= has(&["Server output:"]);
    banner.is_server |= has(&["Server output:", "Server listening", "Accepted connection"]);
    banner.is_reverse |= has(&["Reverse mode"]);
    banner.has_retransmissions |= has(&["Retr"]);
    banner.sends_udp |= has(&UDP_SENDER_MARKS) && has(&["atagrams"]);
    banner.ports = banner.ports.or(ports(line.text));

    if has(&["bits/sec", "Bytes/sec"]) {
        account.leave_out(
            line.record(),
            Gravity::NotUnderstood,
            "they have a rate, but are no line of iperf that we know",
        );
    } else if has(&["error", "interrupt"]) {
        account.leave_out(line.record(), Gravity::NotUnderstood, "they report an error of iperf");
    } else if !has(&OPENINGS) && !has(&FURNITURE) && !has(&UDP_SENDER_MARKS) {
        account.leave_out(line.record(), Gravity::SetAside, "they hold no measurement");
    }
}

/// From `[  5] local 10.0.0.1 port 43526 connected to 10.0.0.2 port 5201`.
fn ports(line: &str) -> Option<Ports> {
    let (_, ends) = line.split_once("] local ")?;
    let mut ports = ends.split(" port ").skip(1).map(|rest| rest.split_whitespace().next()?.parse().ok());
    Some(Ports { local: ports.next()??, remote: ports.next()?? })
}
