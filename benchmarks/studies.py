"""Whole commands: a study beside a braindecode script, workers, and growth with the data."""

import json
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import run_command
from benchmarks.release import against_release

GB = 2**30
_EPOCHS = "200"
_THEIR_RECIPE = ("--model.crop", "2", "--model.crops", "5", "--optim.augment", "{}")
_PHYSIONET = ("--config", "physionet-fists-feet", "--cache", "false")


def _train(*arguments: str) -> tuple[float, int, dict]:
    with tempfile.TemporaryDirectory() as out:
        seconds, peak, _ = run_command([sys.executable, "train.py", *arguments, "--out", out])
        return seconds, peak, json.loads(Path(out, "metrics.json").read_text())


def study(data: Path, repeats: int) -> Iterator[str]:
    """Both sides start a new process, read the EDF files and may use every core."""
    ours, theirs = [], []
    for _ in range(repeats):
        plain = (
            "--model.name",
            "eegnet",
            "--explain.methods",
            "[]",
            "--evaluate.controls",
            "false",
            "--trainer.max_epochs",
            _EPOCHS,
        )
        seconds, peak, metrics = _train(
            *_PHYSIONET, "--data.path", str(data), *plain, *_THEIR_RECIPE
        )
        ours.append((seconds, peak / GB, metrics["accuracy"]))
        script = Path(__file__).with_name("braindecode_study.py")
        seconds, peak, output = run_command([sys.executable, str(script), str(data), _EPOCHS])
        theirs.append((seconds, peak / GB, float(output.split()[-1])))
    medians = [
        [statistics.median(each) for each in zip(*side, strict=True)] for side in (ours, theirs)
    ]
    yield "| study, files to scores | seconds | peak GB | accuracy |\n|---|---|---|---|"
    for name, (seconds, peak_gb, accuracy) in zip(
        ("eegdl", "MNE + braindecode"), medians, strict=True
    ):
        yield f"| {name} | {seconds:.1f} | {peak_gb:.2f} | {accuracy:.3f} |"
    yield f"| speed-up | {medians[1][0] / medians[0][0]:.1f}x | | |"


def workers(data: Path, repeats: int) -> Iterator[str]:
    """3D-EEGNet with the default explanations, which takes one worker several minutes."""
    times: dict[str, list[float]] = {"1": [], "2": []}
    for _ in range(repeats):
        for jobs, each in times.items():
            seconds, _, metrics = _train(
                *_PHYSIONET, "--model.name=eegnet3d", "--data.path", str(data), "--jobs", jobs
            )
            each.append(seconds)
    one, two = map(statistics.median, times.values())
    yield "| folds | one worker (s) | two workers (s) | speed-up |\n|---|---|---|---|"
    yield f"| {len(metrics['folds'])} | {one:.0f} | {two:.0f} | {one / two:.2f}x |"


def growth(data: Path | None, repeats: int) -> Iterator[str]:
    """Two band-passed EEGNet folds of three epochs, with the default explanations, on noise."""
    yield "| trials of 64 x 640 | data GB | seconds | peak GB |\n|---|---|---|---|"
    for n_trials in (1_000, 4_000, 7_000, 10_000):
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "noise.npz")
            X = np.random.default_rng(0).standard_normal((n_trials, 64, 640), dtype=np.float32)
            np.savez(path, X=X, y=np.arange(n_trials) % 2, sfreq=160)
            size = X.nbytes
            del X
            seconds, peak, _ = _train(
                *("--data.path", str(path), "--data.band", "[8, 40]", "--cache", "false"),
                *("--split.folds", "2", "--trainer.max_epochs", "3", "--model.name=eegnet"),
            )
        yield f"| {n_trials:,} | {size / GB:.2f} | {seconds:.0f} | {peak / GB:.2f} |"


GROUPS = {"release": against_release, "study": study, "workers": workers, "growth": growth}
