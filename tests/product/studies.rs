//! Pipelines and datasets: resuming, shards, reuse, and what users' text may not do.

use std::process::Stdio;

use serde_json::{Value, json};

use crate::Desk;

/// Two schemes by two RTTs by three seeds: 12 runs.
const STUDY: &str = "\
inputs = ['markov']
schemes = ['sack', 'bbr']
flows = 2
loss = '1%'
seeds = 3
[sweep]
rtt = ['20ms', '80ms']
";

fn all_rows(desk: &Desk, folder: &str) -> [Value; 3] {
    ["runs ORDER BY run_id", "flows ORDER BY run_id, flow", "links ORDER BY run_id"]
        .map(|table| desk.rows(folder, &format!("SELECT * FROM {table}")))
}

#[test]
fn threads_and_shards_do_not_change_a_row() {
    let desk = Desk::new();
    let schemes = "'tahoe+codel', 'cubic+snoop+fda', 'tfrc+zbs', 'newreno+clamp+arq', 'reno+rnf', 'bbr'";
    desk.write("study.toml", STUDY.replace("'bbr'", schemes)).succeeds("run study.toml --jobs 1 -o one");
    desk.succeeds("run study.toml --jobs 5 -o five");
    let shards = [1, 2, 3].map(|shard| {
        desk.command(&format!("run study.toml --shard {shard}/3 -o shards")).stdout(Stdio::null()).spawn().unwrap()
    });
    assert!(shards.map(|mut shard| shard.wait().unwrap().success()) == [true; 3]);
    assert_eq!(all_rows(&desk, "one")[0].as_array().unwrap().len(), 42);
    assert!(all_rows(&desk, "one") == all_rows(&desk, "five"));
    assert!(all_rows(&desk, "one") == all_rows(&desk, "shards"));
    assert_eq!(desk.read("one/report.html"), desk.read("shards/report.html"));
}

#[test]
fn a_killed_study_resumes_and_keeps_others_out_meanwhile() {
    let desk = Desk::new();
    desk.write("study.toml", STUDY.replace("seeds = 3", "seeds = 150\nduration = '300s'"));
    let mut running = desk.command("run study.toml --jobs 1").stdout(Stdio::null()).spawn().unwrap();
    while std::fs::read_dir(desk.path("out/runs")).map_or(true, |mut parts| parts.next().is_none()) {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    desk.fails("run study.toml", 1, "another lasthop is writing");
    running.kill().unwrap();
    running.wait().unwrap();
    // As if it had died between a batch's tables.
    desk.write("out/flows/part-orphan.parquet", "half");
    let resumed = desk.json("run study.toml");
    assert!(resumed["reused"].as_u64().unwrap() > 0 && resumed["computed"].as_u64().unwrap() > 0);
    desk.succeeds("run study.toml -o undisturbed");
    assert!(all_rows(&desk, "out") == all_rows(&desk, "undisturbed"));
}

#[test]
fn only_what_is_new_is_run_and_only_the_study_is_left() {
    let desk = Desk::new();
    let run = |study: &str| {
        let summary = desk.write("study.toml", study).json("run study.toml");
        desk.succeeds("run study.toml -o fresh");
        assert!(all_rows(&desk, "out") == all_rows(&desk, "fresh"));
        std::fs::remove_dir_all(desk.path("fresh")).unwrap();
        json!([summary["computed"], summary["reused"]])
    };
    assert_eq!(run(STUDY), json!([12, 0]));
    assert_eq!(run(&STUDY.replace("'80ms'", "'80ms', '90ms'")), json!([6, 12]));
    assert_eq!(run(&STUDY.replace("[sweep]\nrtt = ['20ms', '80ms']", "rtt = '80ms'")), json!([0, 6]));
    assert_eq!(run(&STUDY.replace("1%", "2%")), json!([12, 0]));
    for trace in ["1\n", "2\n"] {
        desk.write("trace", trace);
        assert_eq!(run(&format!("duration = '5s'\n{}", STUDY.replace("markov", "trace"))), json!([12, 0]));
    }
}

#[test]
fn a_failed_run_is_recorded_and_the_rest_go_on() {
    let desk = Desk::new();
    desk.write("study.toml", format!("radio.rtt = '50ms'\n{STUDY}")).fails("run study.toml", 1, "cannot exceed");
    assert_eq!(
        desk.rows("out", "SELECT COUNT(error) AS failed, COUNT(goodput_bps) AS done FROM runs"),
        json!([{"failed": 6, "done": 6}])
    );
}

#[test]
fn a_mistake_in_a_pipeline_gets_its_line_and_a_spelling() {
    let desk = Desk::new();
    let cases = [
        ("bufer = '5p'", "study.toml:2: unknown key `bufer`; did you mean `buffer`?"),
        ("[tcp]\nmin_rt = '1s'", "study.toml:3: unknown key `tcp.min_rt`; did you mean `tcp.min_rto`?"),
        ("rtt = 50", "study.toml:2: rtt: `50` needs a unit"),
        ("schemes = ['cubik']", "study.toml:2: unknown scheme `cubik`; did you mean `cubic`?"),
        (
            "[[plot]]\ntitle = 'a'\nx = 'seed'\ny = 'goodput_bs'",
            "study.toml:2: unknown column `goodput_bs`; did you mean `goodput_bps`?",
        ),
        ("[[plot]]\ntitel = 'a'", "did you mean `title`?"),
        ("[[table]]\ntitle = 'a'\nsql = 'SELECT timeuts FROM runs'", "did you mean `timeouts`?"),
    ];
    for (line, words) in cases {
        desk.write("study.toml", format!("inputs = ['1Mbps']\n{line}\n")).fails("run study.toml", 1, words);
        assert!(!desk.path("out").exists());
    }

    desk.write("study.toml", STUDY);
    assert!(desk.succeeds("run study.toml --dry-run").starts_with("12 runs"));
    assert!(!desk.path("out").exists());
}

#[test]
fn a_wrong_call_touches_nothing() {
    let desk = Desk::new();
    desk.write("mine/notes.txt", "mine");
    desk.write("trace.down", "1\n");
    desk.fails("replay 1Mbps -o mine", 1, "no lasthop dataset");
    assert_eq!(std::fs::read_dir(desk.path("mine")).unwrap().count(), 1);
    desk.succeeds("replay 1Mbps --seeds 1");
    let before = (all_rows(&desk, "out"), desk.read("out/manifest.json"));
    desk.fails("replay 1Mbps --scheme newrno", 2, "did you mean `newreno`?");
    desk.fails("replay 1Mbps --rtt 50", 2, "`50ms`");
    desk.fails("replay 1Mbps --flows 1000000", 2, "1 to 100000");
    desk.fails("replay trace.dwn", 1, "did you mean `trace.down`?");
    desk.fails("replay 0Mbps", 1, "0 for ever");
    assert!(before == (all_rows(&desk, "out"), desk.read("out/manifest.json")));
}

#[test]
fn claims_fail_the_run_only_on_request_and_only_against_their_mark() {
    let desk = Desk::new();
    let check = |least_runs: u32, mark: &str| {
        let claim = "[[claim]]\nid = 'A'\ntext = 'a'\n[[claim.check]]\nname = 'n'\nsql = 'SELECT COUNT(*) FROM runs'";
        desk.write("study.toml", format!("{STUDY}{claim}\nmin = {least_runs}\n{mark}"));
        desk.succeeds("run study.toml");

        let holds = least_runs <= 12;
        assert_eq!(desk.rows("out", "SELECT measured, holds FROM claims"), json!([{"measured": 12.0, "holds": holds}]));
        desk.run("run study.toml --check-claims").status
    };

    assert!(check(12, "").success());
    assert!(!check(13, "").success());
    assert!(check(13, "not_reproduced = 'x'").success());
    assert!(!check(12, "not_reproduced = 'x'").success());
}

#[test]
fn intervals_and_paired_differences_follow_students_t() {
    let desk = Desk::new();
    let summary = &desk.json("replay 5Mbps --loss 1% --scheme reno,cubic --seeds 5")["schemes"][1];
    let pairs = "FROM runs a JOIN runs b USING (seed) WHERE a.scheme = 'cubic' AND b.scheme = 'reno'";
    // t for 4 degrees of freedom is 2.776.
    let interval =
        2.776 * desk.number("out", &format!("SELECT STDDEV(a.goodput_bps - b.goodput_bps) {pairs}")) / 5f64.sqrt();
    crate::assert_near(&summary["goodput_difference_bps_ci95"], interval, 1e-3);
}

#[test]
fn users_text_stays_text() {
    let desk = Desk::new();
    let plot = "[[plot]]\ntitle = '<script>'\nkind = 'bars'\nx = 'input'\ny = 'goodput_bps'\nseries = 'input'\n";
    desk.write("<script>", "1\n")
        .write("=1+1", "2\n")
        .write("study.toml", format!("inputs = ['<script>', '=1+1']\nduration = '2s'\n{plot}"))
        .succeeds("run study.toml");
    for file in ["report.html", "report.md", "figures/figure-1.svg", "figures/figure-2.svg"] {
        let text = String::from_utf8(desk.read(&format!("out/{file}"))).unwrap();
        assert!(!text.contains("<script") && text.contains("&lt;script"), "{file}");
    }
    let csv = desk
        .command("report out --csv --sql")
        .arg("SELECT input, -1 AS n FROM inputs ORDER BY input")
        .output()
        .unwrap()
        .stdout;
    assert_eq!(String::from_utf8(csv).unwrap(), "input,n\n<script>,-1\n'=1+1,-1\n");
}

#[test]
fn an_empty_name_does_not_stand_for_the_studys_folder() {
    let desk = Desk::new();
    desk.write("no-input.toml", "inputs = ['']\nschemes = ['cubic']\n");
    desk.write("no-loss.toml", "inputs = ['2Mbps']\nschemes = ['cubic']\nloss = ''\n");
    desk.fails("run no-input.toml", 1, "an input's name is empty");
    desk.fails("run no-loss.toml", 1, "loss: it is empty");
}
