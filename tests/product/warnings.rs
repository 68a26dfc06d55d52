//! Every warning reaches every output, and reaches it once.

use crate::Desk;

/// What a path's warning says of a transfer that is too short for its link.
const HELD_BACK: &str = "so the path may offer much more or less than is inferred";

/// Writes so many captures into `captures`, each of one such transfer.
fn desk_with_short_transfers(count: usize) -> Desk {
    let desk = Desk::new();
    for number in 1..=count {
        let network = format!("20Mbps --scheme cubic --seeds 1 --rtt 10{number}ms --set size=100kB --duration 2s");
        desk.succeeds(&format!("replay {network} -o source --pcap captures/{number}.pcap"));
    }
    desk
}

/// Checks that the terminal, the JSON and both forms of the report each have these words once.
#[track_caller]
fn assert_said_once(desk: &Desk, command: &str, words: &str) {
    let outputs = [
        desk.succeeds(command),
        desk.json(command)["warnings"].to_string(),
        String::from_utf8(desk.read("out/report.md")).unwrap(),
        String::from_utf8(desk.read("out/report.html")).unwrap(),
    ];
    for output in outputs {
        assert_eq!(output.matches(words).count(), 1, "{command}: {output}");
    }
}

#[test]
fn a_paths_warning_is_said_once_by_every_command() {
    let desk = desk_with_short_transfers(1);
    for command in ["ingest captures", "classify captures", "replay captures --scheme cubic --seeds 1", "report out"] {
        assert_said_once(&desk, command, HELD_BACK);
    }
}

#[test]
fn many_paths_with_one_kind_of_warning_get_one_line_with_a_count() {
    let desk = desk_with_short_transfers(5);
    assert_said_once(&desk, "ingest captures", &format!("{HELD_BACK} (and 4 more like it)"));
}

#[test]
fn a_warning_about_a_file_stays_with_its_dataset() {
    let desk = desk_with_short_transfers(1);
    let capture = desk.read("captures/1.pcap");
    desk.write("cut.pcap", &capture[..capture.len() - 5]);

    assert_said_once(&desk, "ingest cut.pcap", "cut off after frame");
    assert_said_once(&desk, "report out", "cut off after frame");
}
