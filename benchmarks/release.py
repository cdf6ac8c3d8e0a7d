"""Today's eegdl beside the first release, which trained one network at a time."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.measure import run_command
from eegdl.checkpoint import storage

RELEASE = "1371bad"
_HERE = Path(__file__).parents[1]
_EEGNET = ("--config", "physionet-fists-feet", "--model.name", "eegnet", "--explain.methods", "[]")
# The time or count, and the accuracy if there is one.
Measured = tuple[float, float | None]


def _python(tree: Path, *arguments: str) -> tuple[float, str]:
    environment = {**os.environ, "PYTHONPATH": str(tree)}
    seconds, _, output = run_command([sys.executable, *arguments], cwd=tree, env=environment)
    return seconds, output


def _command(tree: Path, *arguments: str, only_fits: bool = False) -> Measured:
    with tempfile.TemporaryDirectory() as out:
        seconds = _python(tree, "-m", "eegdl", *arguments, "--cache", "false", "--out", out)[0]
        if only_fits:
            paths = Path(out).glob("folds/*/result.pt")
            seconds = sum(storage.loads(path.read_bytes(), "")["seconds"] for path in paths)
        return seconds, json.loads(Path(out, "metrics.json").read_text())["accuracy"]


def _operations(tree: Path) -> Measured:
    script = str(Path(__file__).with_name("count_operations.py"))
    return float(_python(tree, script, "15" if tree == _HERE else "0")[1].split()[-1]), None


def _rows(data: Path) -> dict[str, Callable[[Path], Measured]]:
    study = (*_EEGNET, "--data.path", str(data.resolve()))

    def row(*arguments: str, **options: bool) -> Callable[[Path], Measured]:
        return lambda tree: _command(tree, *arguments, **options)

    return {
        "fitting 15 EEGNet folds, one core (s)": row(
            "train", *study, "--jobs", "1", only_fits=True
        ),
        "five seeds of them, whole command (s)": row("train", *study, "--model.ensemble", "5"),
        "tensor operations for each network and step": _operations,
        "`python train.py` (s)": row("train"),
        "the same with 3D-EEGNet, the release's default (s)": row("train", "--model.name=eegnet3d"),
    }


def against_release(data: Path, repeats: int) -> Iterator[str]:
    """Needs a git clone."""
    yield "| work | eegdl | first release | gain | accuracy of each |\n|---|---|---|---|---|"
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=_HERE)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for name, measure in _rows(data).items():
            turns = 1 if measure is _operations else repeats
            runs = [[measure(tree) for tree in (_HERE, Path(old))] for _ in range(turns)]
            ours, theirs = (statistics.median(run[side][0] for run in runs) for side in (0, 1))
            scores = " / ".join(f"{score:.3f}" for _, score in runs[0] if score is not None)
            yield f"| {name} | {ours:.1f} | {theirs:.1f} | {theirs / ours:.1f}x | {scores} |"
