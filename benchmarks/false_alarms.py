"""How often a decoder warns of another run, day or person of its own data set, and of faults.

python -m benchmarks.false_alarms FOLDER, with the recordings that docs/results.md names.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import eegdl
from eegdl.data import DataSettings, load_trials

# The files, how to cut them, their usual band, and how many follow each that trains a decoder.
SETS: dict[str, tuple[str, dict[str, Any], list[float], int]] = {
    "eegmmidb": ("*/*.edf", {"classes": {"a": "T1", "b": "T2"}, "tmin": 0, "tmax": 4}, [8, 40], 6),
    "kalunga2016": ("*/*_raw.fif", {"tmin": 2, "tmax": 5}, [5, 45], 2),
    "eegmat": ("*.edf", {"pattern": "Subject{subject}_{label}.edf", "window": 2}, [1, 45], 2),
    "muse_p300": ("*/*/*.csv", {"tmin": 0, "tmax": 0.8}, [1, 30], 3),
    "cvep": ("*.npz", {"window": 2.1}, [2, 30], 1),
}
# The warnings do not depend on the model.
QUICK = {"model.name": "eegnet", "trainer.max_epochs": 0, "split.scheme": "none", "jobs": 1}


def warnings_of(decoder: eegdl.Decoder, x: Any) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        decoder.transform(x)
    return [str(each.message) for each in caught if each.category is eegdl.InputWarning]


def faults(trials: eegdl.Trials) -> dict[str, eegdl.Trials]:
    first = (np.arange(len(trials.ch_names)) == 0)[:, None]
    X = trials.X
    changed = {"dead": X * ~first, "wild": X * (1 + 99 * first), "gain": X * 24}
    return {name: replace(trials, X=each.astype(np.float32)) for name, each in changed.items()}


def measure(folder: Path, name: str, filtered: bool) -> Counter[str]:
    pattern, data, band, step = SETS[name]
    files, counts = sorted((folder / name).glob(pattern)), Counter[str]()
    for own in files[::step]:
        where: dict[str, Any] = {"path": str(own)}
        if name == "eegmat":
            where = {"path": str(own.parent), "subjects": [own.name[7:9]]}
        with TemporaryDirectory() as out:
            settings = {**data, **where, "band": band if filtered else None}
            quiet = {"explain.methods": [], "cache": False}
            decoder = eegdl.load(eegdl.train(QUICK, quiet, data=settings, out=out).checkpoints[0])
        for other in files:
            if other != own:
                said = warnings_of(decoder, other)
                counts.update(files=1, alarms=bool(said))
                print(*(f"  {own.name}: {each}\n" for each in said), sep="", end="")
        for fault, trials in faults(load_trials(DataSettings(**data, **where))).items():
            counts.update({"faults": 1, f"found {fault}": bool(warnings_of(decoder, trials))})
    return counts


if __name__ == "__main__":
    for name in sys.argv[2:] or SETS:
        for filtered in (True, False):
            counts = measure(Path(sys.argv[1]), name, filtered)
            print(name, "filtered" if filtered else "unfiltered", dict(counts), flush=True)
