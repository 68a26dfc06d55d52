#!/usr/bin/env python3
"""Sets lasthop's predictions beside what Linux did on the paths that `record` wrote.

    score.py RECORDINGS [--plot FILE.svg]

`true path` replays the testbed's own schedule, which separates the senders' error from the inference's.
"""

import argparse
import csv
import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median, quantiles

import paths

BINARY = Path(__file__).resolve().parents[2] / "target/release/lasthop"
SCHEMES = {"reno": "linux-reno", "cubic": "cubic", "bbr": "bbr"}
SOURCES = ("true path", "sender", "receiver")


@dataclass
class Prediction:
    case: str
    sender: str
    mbps: float
    real_mbps: float
    # Of the goodput, or of the fetches' mean time where the application sets the rate.
    error: float
    rtt_error: float
    is_in_range: bool | None


def true_path(case: paths.Case, trace: Path) -> list[str]:
    """Writes the schedule as a trace, and returns the arguments that replay it."""
    rows = (f"{ms / 1000},{8000 * size},{loss}\n" for ms, (size, loss, _) in enumerate(paths.schedule(case)))
    trace.write_text("time_s,rate_bps,loss_probability\n" + "".join(rows))
    network = f"--rtt={case['base_rtt_ms']}ms --buffer={case['buffer_packets']}p --duration={case['duration_s']}s"
    return [str(trace), *network.split()]


def predict(folder: Path, source: str) -> list[Prediction]:
    case = json.loads((folder / "path.json").read_text())
    # A trace holds no link-layer retries, no bunched ACKs, and none of the field's traits.
    if source == "true path" and case.keys() & {"retry_share", "ack_slot_ms", "sort"}:
        return []
    # The captured sender is left out: repeating it is no prediction.
    senders = [sender for sender in SCHEMES if source == "true path" or sender != case["cc"]]
    with tempfile.TemporaryDirectory() as scratch:
        capture = [str(folder / f"{source}.pcap.zst")]
        path = true_path(case, Path(scratch, "path.csv")) if source == "true path" else capture
        schemes = ",".join(SCHEMES[sender] for sender in senders)
        command = [str(BINARY), "replay", *path, f"--scheme={schemes}", "--seeds=10", "--json", f"-o{scratch}/out"]
        if "sort" in case:
            command.append("--traffic=captured")
        summary = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    with (folder / "outcomes.csv").open() as file:
        outcomes = [row for row in csv.DictReader(file) if row["sack_timestamps"] == "1"]
    predictions = []
    for sender in senders:
        ours = next(row for row in summary["schemes"] if row["scheme"] == SCHEMES[sender])
        real = [row for row in outcomes if row["cc"] == sender]
        real_ms = case["base_rtt_ms"] + mean(float(row["p95_queue_delay_ms"]) for row in real)
        rtt_error = abs((case["base_rtt_ms"] + 1e3 * ours["queue_delay_p95_s"]) / real_ms - 1)
        real_mbps = mean(float(row["goodput_mbps"]) for row in real)
        measure, truth = "goodput_bps", 1e6 * real_mbps
        if case.get("sort") in ("video", "web"):
            measure, truth = "fetch_time_mean_s", mean(float(row["mean_fetch_s"]) for row in real)
        is_in_range = None
        for row in summary.get("predictions", []):
            if (row["scheme"], row["measure"]) == (SCHEMES[sender], measure):
                is_in_range = row["low"] <= truth <= row["high"]
        error = abs(ours[measure] / truth - 1)
        mbps = ours["goodput_bps"] / 1e6
        predictions.append(Prediction(folder.name, sender, mbps, real_mbps, error, rtt_error, is_in_range))
    return predictions


def plot(results: dict[str, list[Prediction]], file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for place, (source, predictions) in enumerate(results.items(), start=1):
        axes = figure.add_subplot(1, len(results), place, title=f"from the {source}", xscale="log", yscale="log")
        for sender, colour in zip(SCHEMES, ("#0072b2", "#e69f00", "#009e73")):
            own = [each for each in predictions if each.sender == sender]
            axes.scatter([each.real_mbps for each in own], [each.mbps for each in own], 14, colour, label=sender)
        axes.axline((1, 1), (10, 10), color="grey", linewidth=0.6)
        axes.set(xlabel="real goodput (Mbit/s)", ylabel="predicted goodput (Mbit/s)")
        axes.legend()
    figure.savefig(file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    folders = sorted([*options.recordings.glob("tcp*"), *options.recordings.glob("field*")])
    if not folders:
        parser.error(f"{options.recordings} holds no folder named tcp... or field...; write some with `record`")
    results = {source: [each for folder in folders for each in predict(folder, source)] for source in SOURCES}
    results = {source: predictions for source, predictions in results.items() if predictions}
    for source, predictions in results.items():
        errors = [each.error for each in predictions]
        print(
            f"{source}: {len(errors)} predictions; error median {median(errors):.1%}, mean {mean(errors):.1%},"
            f" 90th percentile {quantiles(errors, n=10)[-1]:.1%};"
            f" p95 RTT error median {median(each.rtt_error for each in predictions):.1%};"
            f" {sum(each.is_in_range is True for each in predictions)} in range"
        )
        for worst in sorted(predictions, key=lambda each: -each.error)[:4]:
            print(f"  {worst.case} {worst.sender}: {worst.mbps:.2f} Mbit/s, really {worst.real_mbps:.2f}")
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
