"""Why was each packet lost, and what would another scheme have done? A thin wrapper of the `lasthop` command.

A keyword is the flag of the same name: `rtt="80ms"` is `--rtt 80ms`, a list is joined by commas, and `True` is a
flag without a value. `settings` holds what `--set` takes.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from . import cluster, command
from .command import LasthopError, Text, Value
from .dataset import Dataset

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Dataset", "LasthopError", "classify", "examples", "ingest", "open", "replay", "run"]

_Settings = Mapping[str, Value] | None


def _study(name: str, inputs: tuple[Text, ...], output: Text, words: list[str]) -> Dataset:
    command.call(name, [*words, f"--output={command.text(output)}"], inputs, progress=True)
    return Dataset(output)


def replay(*inputs: Text, output: Text = "out", settings: _Settings = None, **options: Value) -> Dataset:
    """What would other schemes have done on these paths?"""
    return _study("replay", inputs, output, command.flags(options, settings))


def classify(*inputs: Text, output: Text = "out", settings: _Settings = None, **options: Value) -> Dataset:
    """Why was each packet lost, by each algorithm?"""
    return _study("classify", inputs, output, command.flags(options, settings))


def ingest(*inputs: Text, output: Text = "out", settings: _Settings = None, **options: Value) -> Dataset:
    """What do these captures and traces hold?"""
    return _study("ingest", inputs, output, command.flags(options, settings))


def run(
    pipeline: Text,
    *,
    output: Text = "out",
    client: "Client | None" = None,
    shards: int | None = None,
    settings: _Settings = None,
    **options: Value,
) -> Dataset:
    """Runs a pipeline file: here, or as `shards` tasks of a Dask `client` (by default four for each thread)."""
    if client is not None:
        shared = {name: value for name, value in options.items() if name not in ("jobs", "quiet", "check_claims")}
        cluster.spread(Path(pipeline), Path(output), command.flags(shared, settings), client, shards)
    return _study("run", (pipeline,), output, command.flags(options, settings))


def open(folder: Text) -> Dataset:
    """Opens what any command has written."""
    return Dataset(folder)


def examples(folder: Text = ".") -> Path:
    """Writes the example pipelines and recordings into `folder`."""
    command.call("examples", [], [folder])
    return Path(folder)
