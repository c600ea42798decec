"""One job: a command in a process of its own, so that its crash or its memory ends with it."""

import hashlib
import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epimodels.runs import run_folder
from epimodels.runs.checkpoint import Checkpoint
from epimodels.runs.disk import exclusive, write_whole

_RECORD, _LOG = "job.json", "log.txt"
_PLAIN = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,59}", re.I | re.A)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def seed_for(name: str, batch_seed: int) -> int:
    return int(_digest(f"{batch_seed}:{name}"), 16) % 2**31


def folder_name(name: str) -> str:
    """Keep a name that any file system takes. Others are simplified, and told apart by a hash."""
    if _PLAIN.fullmatch(name):
        return name
    return "-".join([*re.findall(r"[A-Za-z0-9]+", name[:50]), _digest(name)[:8]])


@dataclass(frozen=True)
class Job:
    name: str
    labels: dict[str, Any]  # its region, and its place in the grid
    arguments: list[str]
    seed: int
    input_sha256: dict[str, str]
    base: Path  # the folder from which its paths count
    folder: Path

    @property
    def _identity(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("name", "arguments", "seed", "input_sha256")}

    @property
    def _checkpoint(self) -> Checkpoint:
        return Checkpoint(self.folder / run_folder.CHECKPOINT)

    @property
    def record(self) -> dict[str, Any]:
        with suppress(OSError, ValueError):
            return json.loads((self.folder / _RECORD).read_bytes())
        return {}

    @property
    def unchanged(self) -> bool:
        return self._identity.items() <= self.record.items()

    @property
    def finished(self) -> bool:
        return self.unchanged and run_folder.is_finished(self.folder)

    def discard(self) -> None:
        with exclusive(self.folder):
            run_folder.discard(self.folder)
            self._checkpoint.discard()

    def run(self) -> str | None:
        """Start, resume or extend the run, and return the cause if that fails."""
        if self.finished:  # by a worker that died before it could say so
            return None
        self.folder.mkdir(parents=True, exist_ok=True)
        offers = ["--resume", f"--seed={self.seed}"]
        if not run_folder.is_finished(self.folder):
            offers.append("--overwrite")  # any files are those of a write that was cut short
            if not self._checkpoint.steps():  # else the record stays that of the steps
                self._write_record()
        lists = [*self.arguments, f"--out={self.folder}"], offers
        command = [sys.executable, "-m", "epimodels.cli.worker", *map(json.dumps, lists)]
        # Jobs share a machine, so none takes all the GPU's memory or has BLAS threads that spin.
        sharing = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "OPENBLAS_NUM_THREADS": "1"}
        environment = {**sharing, **os.environ, "PYTHONUTF8": "1"}
        with (
            (self.folder / _LOG).open("a+b") as log,
            subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self.base,
                env=environment,
            ) as process,
        ):
            start = log.tell()
            finding = process.stdout.read() if process.stdout else b""
            status = process.wait()
            log.seek(start)
            said = log.read().decode(errors="replace")
        if status == 0:
            self._write_record(finding=finding.decode().strip())
            return None
        explained = re.findall(r"(?ms)^Error: (.*)", said)
        return (
            explained[-1].strip() if explained else f"It stopped with status {status}; see {_LOG}."
        )

    def _write_record(self, **outcome: str) -> None:
        record = {"format_version": run_folder.FORMAT_VERSION, **self._identity, **outcome}
        write_whole(self.folder / _RECORD, json.dumps(record, indent=2) + "\n")
