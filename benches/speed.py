"""CPU time beside ns-2 and tcptrace, and of one workload beside another.

A shared machine's speed comes and goes, so the two sides of a ratio run back to back, and the median turn counts.
"""

import random
import shutil
import tempfile
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median

from timing import cost, instructions, lasthop, total

TURNS = 7
SEEDS = 20
# It changes its rate as often as a trace does, around a mean of 10 Mbit/s.
VARYING = "steps:rates=7Mbps,13Mbps,9Mbps,11Mbps,lengths=3ms"
SCHEMES = (
    "cubic bbr bbr3 linux-reno newreno sack tfrc tfrc+zbs cubic+zbs cubic+codel cubic+fq-codel cubic+clamp"
    " cubic+snoop cubic+rnf cubic+arq"
)
TRACES = Path(__file__).resolve().parents[1] / "traces"


@dataclass
class Dumbbell:
    """A network that ns-2 can run too. There its rate is constant, and CUBIC stands in for BBR."""

    scheme: str
    link: str
    mbps: int
    flows: int
    rtt_ms: int
    buffer: int
    loss: float
    seconds: int

    def ours(self) -> str:
        textbook = "--set=tcp.delayed_ack=false --set=tcp.send_jitter=0p" if self.scheme == "newreno" else ""
        return (
            f"{self.link} --scheme={self.scheme} --flows={self.flows} --rtt={self.rtt_ms}ms --buffer={self.buffer}p"
            f" --loss={100 * self.loss:g}% --duration={self.seconds}s {textbook}"
        )

    def theirs(self) -> str:
        sender = "newreno" if self.scheme == "newreno" else "cubic"
        return (
            f"sender={sender} limited_transmit=0 jitter=0 start_spread=0.04 flows={self.flows} rate_mbps={self.mbps}"
            f" delay_ms={self.rtt_ms / 2 - 5} buffer={self.buffer} loss={self.loss} duration={self.seconds}"
        )


DUMBBELLS = (
    Dumbbell("cubic", VARYING, mbps=10, flows=1, rtt_ms=50, buffer=100, loss=0.0001, seconds=300),
    Dumbbell("bbr", VARYING, mbps=10, flows=1, rtt_ms=50, buffer=100, loss=0.0001, seconds=300),
    Dumbbell("newreno", "10Mbps", mbps=10, flows=1, rtt_ms=50, buffer=42, loss=0, seconds=600),
    Dumbbell("newreno", "100Mbps", mbps=100, flows=16, rtt_ms=40, buffer=333, loss=0.001, seconds=60),
    Dumbbell("newreno", "1Gbps", mbps=1000, flows=128, rtt_ms=40, buffer=3333, loss=0, seconds=10),
)
# Fewer than elsewhere, since one turn of BBR with 10,000 flows takes half a minute.
GROWTH_TURNS = 3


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
    script = Path(__file__).with_name("dumbbell.tcl")
    for dumbbell in DUMBBELLS:
        ratios = []
        nanoseconds = []
        for _ in range(TURNS):
            peer = cost("ns", script, *dumbbell.theirs().split())
            seconds, per_packet = replay(scratch, f"{dumbbell.ours()} --seeds={SEEDS}")
            ratios.append(SEEDS * peer.cpu_seconds / seconds)
            nanoseconds.append(per_packet)
        name = f"{dumbbell.flows} x {dumbbell.scheme} on {dumbbell.link}"
        print(f"{name}: {median(ratios):.0f} times ns-2, {median(nanoseconds):.0f} ns a packet")

    capture = scratch / "capture.pcap"
    network = "100Mbps --scheme=cubic --flows=24 --loss=0.2% --duration=45s --seeds=1"
    lasthop(scratch / "source", "replay", *network.split(), f"--pcap={capture}")
    ratio = median(
        cost("tcptrace", "-n", "-l", "-r", capture).cpu_seconds
        / lasthop(scratch / f"ingest-{turn}", "ingest", capture).cpu_seconds
        for turn in range(TURNS)
    )
    print(f"ingest: {ratio:.1f} times tcptrace")


def write_trace(path: Path) -> None:
    """A minute of a Mahimahi trace, whose rate drifts between 1 and 20 Mbit/s as a cellular link's does."""
    draw = random.Random(1)
    packets_per_ms = 0.5
    now = 1.0
    with path.open("w") as file:
        while now < 60_000:
            file.write(f"{int(now)}\n")
            packets_per_ms = min(max(packets_per_ms * draw.lognormvariate(0, 0.02), 1 / 12), 20 / 12)
            now += draw.expovariate(packets_per_ms)


def instructions_per_packet(scratch: Path, arguments: str) -> float:
    """What two more seeds add, so that the start of the process and the reading of the input do not count."""
    counts = []
    packets = []
    for seeds in (1, 3):
        output = Path(tempfile.mkdtemp(dir=scratch))
        counts.append(instructions(output, "replay", *arguments.split(), f"--seeds={seeds}", "--jobs=1"))
        packets.append(total(output, "packets_arrived"))
    return (counts[1] - counts[0]) / (packets[1] - packets[0])


def workloads(scratch: Path) -> None:
    """What people run, in instructions, which do not depend on the machine's load."""
    if not shutil.which("valgrind"):
        raise SystemExit("valgrind is missing: install Debian's valgrind")
    trace = scratch / "cellular.down"
    write_trace(trace)
    network = "--rtt=50ms --buffer=100p --duration=300s"
    cases = {
        "a varying link": f"{VARYING} --loss=0.01% {network}",
        "a trace with 0.1% loss": f"{trace} --loss=0.1% {network}",
        "a capture's path": f"{TRACES / 'sample.pcap.zst'} --traffic=bulk --duration=120s",
        "captured web traffic": f"{TRACES / 'pages.pcap.zst'} --traffic=captured",
        "4 flows with unequal RTTs": f"{VARYING} --flows=4 --rtt=20ms,40ms,60ms,80ms --buffer=100p --duration=120s",
    }
    for scheme in ("cubic", "bbr"):
        runs = {name: f"{arguments} --scheme={scheme}" for name, arguments in cases.items()}
        runs["4 flows through fq-codel"] = f"{VARYING} --flows=4 {network} --scheme={scheme}+fq-codel"
        for name, arguments in runs.items():
            print(f"{scheme}, {name}: {instructions_per_packet(scratch, arguments):.0f} instructions a packet")


def explain(scratch: Path) -> None:
    for name in ("sample", "pages"):
        turns = (lasthop(scratch / f"{name}-{turn}", "explain", TRACES / f"{name}.pcap.zst") for turn in range(TURNS))
        print(f"explain {name}: {sorted(turns, key=lambda turn: turn.seconds)[TURNS // 2]}")


def schemes(scratch: Path) -> None:
    network = "--rtt=40ms --buffer=1bdp --flows=4 --seeds=4"
    lossy = f"20Mbps --loss=0.1% --duration=600s {network}"
    cases = {scheme: f"{lossy} --scheme={scheme}" for scheme in SCHEMES.split()}
    cases["cubic in a fading cell"] = f"jakes --set=radio.sharing=scheduled --scheme=cubic --duration=600s {network}"
    reference = cases.pop("cubic")
    for name, arguments in cases.items():
        print(f"{name}: {relative(scratch, arguments, reference):.1f} times cubic for each packet")


def growth(scratch: Path) -> None:
    """Each step has ten times the flows, the window or the fetches, and as many packets."""

    def steps(name: str, cases: list[str]) -> None:
        turns = [[replay(scratch, f"{case} --buffer=1bdp")[1] for case in cases] for _ in range(GROWTH_TURNS)]
        ratios = ([larger / smaller for smaller, larger in pairwise(costs)] for costs in turns)
        factors = ", ".join(f"{median(of_step):.2f}" for of_step in zip(*ratios, strict=True))
        print(f"{name}: each step costs {factors} times as much for each packet")

    # Every flow lasts equally long, so that slow start has the same share in each step.
    for scheme in ("cubic", "bbr", "newreno"):
        steps(
            f"{scheme} with 10, 100, 1,000 and 10,000 flows",
            [
                f"{2 * flows}Mbps --scheme={scheme} --flows={flows} --rtt=60ms --duration=10s --seeds={10_000 // flows}"
                for flows in (10, 100, 1000, 10_000)
            ],
        )

    def pipe(scheme: str, mbps: int, loss_percent: float) -> str:
        return f"{mbps}Mbps --scheme={scheme} --rtt=100ms --loss={loss_percent}% --duration=100s --seeds={1200 // mbps}"

    rates = (12, 120, 1200)
    pipes = "pipes of 100, 1,000 and 10,000 packets"
    steps(f"cubic with {pipes}", [pipe("cubic", mbps, 0) for mbps in rates])
    steps(f"bbr with {pipes}, and a loss in ten of them", [pipe("bbr", mbps, 1.2 / mbps) for mbps in rates])
    steps(f"bbr with {pipes}, and 0.1% loss", [pipe("bbr", mbps, 0.1) for mbps in rates])
    steps(
        "cubic with 100, 1,000 and 10,000 fetches in each run",
        [
            f"20Mbps --scheme=cubic --rtt=40ms --flows=10 --set=size=300kB --set=off=100ms --set=transfers={fetches // 10}"
            f" --duration=1h --seeds={20_000 // fetches}"
            for fetches in (100, 1000, 10_000)
        ],
    )


def threads(scratch: Path) -> None:
    sweep = "replay 20Mbps --scheme=newreno,sack,cubic,bbr --loss=0.1% --duration=120s --seeds=50"
    turns = (
        [lasthop(scratch / f"{jobs}-{turn}", *sweep.split(), f"--jobs={jobs}").seconds for jobs in (1, 2)]
        for turn in range(TURNS)
    )
    print(f"a sweep of 200 runs: {median(one / two for one, two in turns):.2f} times as fast on two threads")
