//! Replays against what ns-2.35 gives on the same path.

use crate::Desk;

/// The LDA paper's two topologies with one flow and independent losses, and ns-2's defaults for TFRC.
const STOCK_TFRC: &str = r#"
inputs = ["150kbps"]
schemes = ["tfrc"]
seeds = 10
duration = "200s"
loss = "7.8%"
packet = { size = "762B", header = "40B" }
cases = [
    { name = "last hop", rtt = "62ms", buffer = "5p", wired.rate = "260kbps", wired.buffer = "5p" },
    { name = "backbone", rtt = "44ms", buffer = "12p", rate = "800kbps" },
]

[tfrc]
version = "rfc3448"
damping = true
slow_increase = true
discount = 0.5
rtt_weight = 0.05
tick = "100ms"
later_packets = 1
jitter = "0%"
"#;

#[test]
fn tfrc_with_the_defaults_of_ns2_uses_as_much_of_a_lossy_link() {
    let desk = Desk::new();
    desk.write("study.toml", STOCK_TFRC).succeeds("run study.toml");

    // ns-2's means over ten seeds, whose deviation is 2 points. With RFC 5348's settings it has 76.2 on the last hop.
    for (case, expected) in [("last hop", 86.6), ("backbone", 32.3)] {
        let used = desk.number("out", &format!("SELECT 100 * AVG(utilization) FROM runs WHERE case_name = '{case}'"));
        assert!((used - expected).abs() < 3.0, "{case}: {used}");
    }
}
