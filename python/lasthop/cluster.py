"""Spreads a study's shards over Dask workers that share no file system with the client."""

import hashlib
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from .command import LasthopError, call

if TYPE_CHECKING:
    from distributed import Client

# Each file's content, by its relative path.
Files = Mapping[str, bytes]

# Several shards for each thread keep all threads busy when shards differ in length.
SHARDS_PER_THREAD = 4


@dataclass(frozen=True)
class PackedStudy:
    """All that a worker needs of a study."""

    pipeline: str
    files: Files


def pack(pipeline: Path, names: Sequence[str]) -> PackedStudy:
    """The pipeline and the files that it names, relative to the nearest folder that holds them all."""
    for name in names:
        if os.path.isabs(name):
            raise LasthopError(f"{pipeline}: workers cannot reach {name}; write it relative to the pipeline file")

    paths = [Path(os.path.abspath(pipeline.parent / name)) for name in (pipeline.name, *names)]
    levels_up = max((Path(os.path.normpath(name)).parts.count("..") for name in names), default=0)
    root = paths[0].parents[levels_up]
    files = {str(path.relative_to(root)): path.read_bytes() for path in paths}
    return PackedStudy(str(paths[0].relative_to(root)), files)


def fingerprint(study: PackedStudy, words: Sequence[str], shards: int) -> str:
    """Changes whenever the shards would give other rows."""
    digest = hashlib.sha256(repr((words, shards, sorted(study.files))).encode())
    for content in study.files.values():
        digest.update(content)
    return digest.hexdigest()[:16]


def unpack(files: Files, folder: Path) -> None:
    # A batch counts once its file is in `runs`, so those go last, and each file appears whole or not at all.
    for name in sorted(files, key=lambda name: Path(name).parent.name == "runs"):
        target = folder / name
        target.parent.mkdir(parents=True, exist_ok=True)
        aside = target.with_name(f".{target.name}.{os.getpid()}")
        aside.write_bytes(files[name])
        aside.replace(target)


def run_shard(shard: str, study: PackedStudy, words: Sequence[str]) -> Files:
    """On a worker. Returns the Parquet parts that hold runs."""
    with tempfile.TemporaryDirectory() as scratch:
        inputs = Path(scratch, "in")
        output = Path(scratch, "out")
        unpack(study.files, inputs)

        flags = [*words, "--quiet", "--jobs=1", f"--shard={shard}", f"--output={output}"]
        try:
            call("run", flags, [inputs / study.pipeline])
        except LasthopError:
            # A failed run is a row like any other, and the client's last step reports it.
            if not (output / "runs").is_dir():
                raise
        return {str(file.relative_to(output)): file.read_bytes() for file in output.glob("*/part-*.parquet")}


def spread(pipeline: Path, output: Path, words: Sequence[str], client: "Client", shards: int | None) -> None:
    """Brings every shard's runs into `output`. A local `lasthop run` then checks them and writes the report."""
    from dask.delayed import delayed
    from distributed import as_completed

    plan = call("run", [*words, "--dry-run"], [pipeline])
    private = output / ".lasthop"
    if output.exists() and any(output.iterdir()) and not private.is_dir():
        raise LasthopError(f"{output} holds something other than a dataset; choose another output")

    study = pack(pipeline, plan["files"])
    threads = max(sum(client.nthreads().values()), 1)  # type: ignore[no-untyped-call]
    count = min(shards or SHARDS_PER_THREAD * threads, plan["runs"])

    # This folder has a file for each shard that has come back. If one is wrong, the local run computes what is missing.
    returned = private / f"returned-{fingerprint(study, words, count)}"
    returned.mkdir(parents=True, exist_ok=True)

    # A task, unlike scattered data, is sent again if its worker is lost.
    shared = client.compute(delayed(study, traverse=False))  # type: ignore[no-untyped-call]
    numbers = {
        client.submit(run_shard, f"{number}/{count}", shared, words, pure=False): number
        for number in range(1, count + 1)
        if not (returned / str(number)).exists()
    }
    try:
        for future in as_completed(list(numbers)):  # type: ignore[no-untyped-call]
            unpack(future.result(), output)
            (returned / str(numbers.pop(future))).touch()
            future.release()
    finally:
        client.cancel(list(numbers))  # type: ignore[no-untyped-call]
