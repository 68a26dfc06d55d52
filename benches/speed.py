"""CPU time beside ns-2 and tcptrace, and of one workload beside another.

A shared machine's speed comes and goes, so the two sides of a ratio run back to back, and the median turn counts.
"""

import shutil
import tempfile
from itertools import pairwise
from pathlib import Path
from statistics import median

from timing import cost, lasthop, total

TURNS = 7
SEEDS = 20
# Flows, Mbit/s, the RTT in ms, the buffer in packets, the loss, and seconds.
DUMBBELLS = ((1, 10, 50, 42, 0, 600), (16, 100, 40, 333, 0.001, 60), (128, 1000, 40, 3333, 0, 10))
SCHEMES = (
    "newreno sack linux-reno cubic bbr tfrc tfrc+zbs tfrc+density newreno+clamp newreno+red newreno+codel"
    " newreno+snoop newreno+newsnoop+fda newreno+rnf newreno+arq newreno+arq+delay-shaper"
)
SAMPLE = Path(__file__).resolve().parents[1] / "traces/sample.pcap.zst"


def replay(scratch: Path, arguments: str) -> tuple[float, float]:
    """The CPU seconds on one thread, and the nanoseconds for each packet that arrived."""
    output = Path(tempfile.mkdtemp(dir=scratch))
    seconds = lasthop(output, "replay", *arguments.split(), "--jobs=1").cpu_seconds
    return seconds, 1e9 * seconds / total(output, "packets_arrived")


def relative(scratch: Path, arguments: str, reference: str) -> float:
    """One workload's cost for each packet, over another's."""
    return median(replay(scratch, arguments)[1] / replay(scratch, reference)[1] for _ in range(TURNS))


def peers(scratch: Path) -> None:
    if not (shutil.which("ns") and shutil.which("tcptrace")):
        raise SystemExit("the peers are missing: install Debian's ns2 and tcptrace")
    for flows, mbps, rtt, buffer, loss, seconds in DUMBBELLS:
        theirs = (
            f"sender=newreno limited_transmit=0 jitter=0 start_spread=0.04 flows={flows} rate_mbps={mbps}"
            f" delay_ms={rtt / 2 - 5} buffer={buffer} loss={loss} duration={seconds}"
        )
        script = Path(__file__).with_name("dumbbell.tcl")
        arguments = (
            f"{mbps}Mbps --scheme=newreno --flows={flows} --rtt={rtt}ms --buffer={buffer}p --loss={100 * loss:g}%"
            f" --duration={seconds}s --set=tcp.delayed_ack=false --set=tcp.send_jitter=0p --seeds={SEEDS}"
        )
        turns = [(cost("ns", script, *theirs.split()).cpu_seconds, *replay(scratch, arguments)) for _ in range(TURNS)]
        ratio = median(SEEDS * peer / ours for peer, ours, _ in turns)
        nanoseconds = median(per_packet for _, _, per_packet in turns)
        print(f"{flows} x {mbps} Mbit/s: {ratio:.0f} times ns-2, {nanoseconds:.0f} ns a packet")
    capture = scratch / "capture.pcap"
    network = "100Mbps --scheme=cubic --flows=24 --loss=0.2% --duration=45s --seeds=1"
    lasthop(scratch / "source", "replay", *network.split(), f"--pcap={capture}")
    ratio = median(
        cost("tcptrace", "-n", "-l", "-r", capture).cpu_seconds
        / lasthop(scratch / f"ingest-{turn}", "ingest", capture).cpu_seconds
        for turn in range(TURNS)
    )
    print(f"ingest: {ratio:.1f} times tcptrace")


def schemes(scratch: Path) -> None:
    network = "--rtt=40ms --buffer=1bdp --flows=4 --seeds=4"
    lossy = f"20Mbps --loss=0.1% --duration=600s {network}"
    workloads = {scheme: f"{lossy} --scheme={scheme}" for scheme in SCHEMES.split()}
    workloads["newreno on a capture's path"] = f"{SAMPLE} --scheme=newreno --duration=900s {network}"
    workloads["newreno in a fading cell"] = (
        f"jakes --set=radio.sharing=scheduled --scheme=newreno --duration=600s {network}"
    )
    reference = workloads.pop("newreno")
    for name, arguments in workloads.items():
        print(f"{name}: {relative(scratch, arguments, reference):.1f} times newreno for each packet")


def growth(scratch: Path) -> None:
    """Each step has ten times the flows or the window, and as many packets."""

    def steps(name: str, workloads: list[str]) -> None:
        pairs = pairwise(f"{arguments} --buffer=1bdp --seeds=1" for arguments in workloads)
        factors = ", ".join(f"{relative(scratch, larger, smaller):.2f}" for smaller, larger in pairs)
        print(f"{name}: each step costs {factors} times as much for each packet")

    steps(
        "10, 100, 1,000 and 10,000 flows",
        [
            f"{2 * flows}Mbps --scheme=newreno --flows={flows} --rtt=60ms --duration={100_000 // flows}s"
            for flows in (10, 100, 1000, 10_000)
        ],
    )
    for scheme, loss in (("sack", "0.00001%"), ("bbr", "0.1%")):
        steps(
            f"{scheme} with pipes of 100, 1,000 and 10,000 packets",
            [
                f"{mbps}Mbps --scheme={scheme} --rtt=100ms --loss={loss} --duration={60_000 // mbps}s"
                for mbps in (12, 120, 1200)
            ],
        )


def threads(scratch: Path) -> None:
    sweep = "replay 20Mbps --scheme=newreno,sack,cubic,bbr --loss=0.1% --duration=120s --seeds=50"
    turns = (
        [lasthop(scratch / f"{jobs}-{turn}", *sweep.split(), f"--jobs={jobs}").seconds for jobs in (1, 2)]
        for turn in range(TURNS)
    )
    print(f"a sweep of 200 runs: {median(one / two for one, two in turns):.2f} times as fast on two threads")
