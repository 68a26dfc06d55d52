"""Spreads a study's shards over Dask workers that share no file system with the client."""

import hashlib
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .command import LasthopError, call

if TYPE_CHECKING:
    from distributed import Client

Files = Mapping[str, bytes]


def pack(pipeline: Path, names: Sequence[str]) -> tuple[str, Files]:
    """The pipeline's name and all its files, from the nearest folder that holds them all."""
    for name in names:
        if os.path.isabs(name):
            raise LasthopError(f"{pipeline}: workers cannot reach {name}; write it relative to the pipeline file")
    paths = [Path(os.path.abspath(pipeline.parent / name)) for name in (pipeline.name, *names)]
    depth = max((Path(os.path.normpath(name)).parts.count("..") for name in names), default=0)
    root = paths[0].parents[depth]
    return str(paths[0].relative_to(root)), {str(path.relative_to(root)): path.read_bytes() for path in paths}


def unpack(files: Files, folder: Path) -> None:
    # A batch counts once its file is in `runs`, so those go last, and each file appears whole or not at all.
    for name in sorted(files, key=lambda name: Path(name).parent.name == "runs"):
        target = folder / name
        target.parent.mkdir(parents=True, exist_ok=True)
        aside = target.with_name(f".{target.name}.{os.getpid()}")
        aside.write_bytes(files[name])
        aside.replace(target)


def run_shard(shard: str, study: tuple[str, Files], words: Sequence[str]) -> Files:
    """On a worker. Returns the Parquet parts that hold runs."""
    with tempfile.TemporaryDirectory() as scratch:
        inputs, output = Path(scratch, "in"), Path(scratch, "out")
        unpack(study[1], inputs)
        try:
            call("run", [*words, "--quiet", "--jobs=1", f"--shard={shard}", f"--output={output}"], [inputs / study[0]])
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
    count = min(shards or 4 * max(sum(client.nthreads().values()), 1), plan["runs"])  # type: ignore[no-untyped-call]
    digest = hashlib.sha256(repr((words, count, sorted(study[1]))).encode())
    for content in study[1].values():
        digest.update(content)
    # Only a hint: whatever turns out to be missing or stale is computed by the last step.
    returned = private / f"returned-{digest.hexdigest()[:16]}"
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
