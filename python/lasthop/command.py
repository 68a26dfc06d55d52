"""Finds the `lasthop` binary and calls it."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

Text = str | os.PathLike[str]
Value = Text | float | Sequence[Text | float] | None


class LasthopError(Exception):
    """The command failed. The message is the command's own."""


def binary() -> str:
    """The one that came with this package, so that the two never differ in version."""
    for file in metadata.files("lasthop") or ():
        if file.name in ("lasthop", "lasthop.exe"):
            return str(file.locate())
    raise LasthopError("the package has no lasthop binary; install it again with pip")


def text(value: Value) -> str:
    """A value as the command line takes it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Sequence) and not isinstance(value, str):
        return ",".join(map(text, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def flags(options: Mapping[str, Value], settings: Mapping[str, Value] | None = None) -> list[str]:
    words = [f"--set={key}={text(value)}" for key, value in (settings or {}).items()]
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif value is not None and value is not False:
            words.append(f"{flag}={text(value)}")
    return words


def call(command: str, words: Sequence[str], operands: Sequence[Text], progress: bool = False) -> dict[str, Any]:
    """Runs one command, passes on its progress and warnings, and returns its JSON summary."""
    arguments = [binary(), command, "--json", *words, "--", *map(text, operands)]
    environment = {**os.environ, "LASTHOP_PROGRESS": "1"} if progress else None
    messages = []
    with (
        tempfile.TemporaryFile() as output,
        subprocess.Popen(arguments, stdout=output, stderr=subprocess.PIPE, env=environment) as process,
    ):
        try:
            while process.stderr and (chunk := os.read(process.stderr.fileno(), 1 << 16)):
                messages.append(chunk)
                sys.stderr.write(chunk.decode(errors="replace"))
            process.wait()
        finally:
            # The process is still running only after an interrupt. A killed study resumes where it stopped.
            process.kill()
        if process.returncode:
            message = b"".join(messages).decode(errors="replace")
            # Progress and warnings come before the first error.
            first_error = max(message.find("error:"), 0)
            raise LasthopError(message[first_error:].strip() or f"status {process.returncode}")

        output.seek(0)
        summary: dict[str, Any] = json.load(output)
        return summary
