"""Network namespaces as hosts: commands and sockets inside them."""

import ctypes
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

SERVERS, RECEIVER = ("10.77.0.1", "10.77.0.2", "10.77.0.3"), "10.77.1.1"
SENDER = SERVERS[0]
CLONE_NEWNET = 0x40000000


def sh(command: str) -> None:
    subprocess.run(command.split(), check=True, stdout=subprocess.DEVNULL)


@contextmanager
def started(namespace: str, command: str) -> Iterator[IO[str]]:
    """Gives the command's output, and ends the command afterwards."""
    pipe = subprocess.PIPE
    with subprocess.Popen(
        ["ip", "netns", "exec", namespace, *command.split()],
        stdin=pipe,
        stdout=pipe,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            assert process.stdout
            yield process.stdout
        finally:
            process.terminate()


def socket_in(namespace: str, kind: int = socket.SOCK_STREAM) -> socket.socket:
    def enter(file: IO[str]) -> None:
        if ctypes.CDLL(None).setns(file.fileno(), CLONE_NEWNET):
            raise OSError(f"cannot enter {file.name}")

    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{namespace}") as there:
        enter(there)
        made = socket.socket(type=kind)
        enter(home)
    return made


def wire_up(near: str, middle: str, far: str, offload: bool, sack: bool) -> None:
    """With offload the sender sits behind a veth, so that its capture holds unsplit segments."""
    if offload:
        sh(f"ip -n {near} link add near type veth peer name lan netns {middle}")
        sh(f"ip -n {middle} addr add 10.77.0.254/24 dev lan")
        sh(f"ip -n {middle} link set lan up")
        sh(f"ip -n {middle} link set near up txqueuelen 10000")
        sh(f"ip -n {middle} route add {RECEIVER} dev near")
        sh(f"ip netns exec {middle} sysctl net.ipv4.ip_forward=1")
    else:
        sh(f"ip -n {middle} link set near netns {near}")
    sh(f"ip -n {middle} link set far netns {far}")
    for namespace, device, addresses in ((near, "near", SERVERS), (far, "far", (RECEIVER,))):
        for address in addresses:
            sh(f"ip -n {namespace} addr add {address}/24 dev {device}")
        sh(f"ip -n {namespace} link set {device} up txqueuelen 10000")
        sh(f"ip netns exec {namespace} sysctl net.ipv4.tcp_sack={sack:d} net.ipv4.tcp_timestamps={sack:d}")
    sh(f"ip -n {near} route add {RECEIVER} {'via 10.77.0.254' if offload else 'dev near'}")
    sh(f"ip -n {far} route add 10.77.0.0/24 dev far")
