"""Writes a tiny checkpoint of each kind, and a run folder, in the current format.

Run it once when the format number rises: python tests/compatibility/make_samples.py
The samples of earlier formats are never written again. All come from simulated data.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

import eegdl
from eegdl.checkpoint.format import FORMAT

GRID = [["O1", "Oz", "O2"]]
KINDS = {
    "eegnet": {"model.args.F1": 1, "model.ensemble": 2, "data.band": [4, 20], "data.resample": 50},
    "eegnet3d": {
        "model.args": {"F1": 1, "grid": GRID},
        "norm": {"scope": "subject", "method": "euclidean"},
    },
    "powernet": {"model.args.n_filters": 2},
    "by-band": {
        "model.name": "riemann",
        "norm": {"scope": "subject", "method": "euclidean", "by_band": True},
    },
    "flickernet": {"model.args.n_filters": 2},
    "both": {"model.name": "eegnet", "model.args.F1": 1, "model.paradigm": "both"},
    "deep-scu": {"model.args": {"n_filters": 1, "n_blocks": 2, "hidden": 3}, "data.window": 0.5},
    "podnet": {"model.args.n_filters": 2, "data": {"band": [6, 20], "filter": "fir", "notch": 25}},
    "mlp": {
        "model.args.hidden": 3,
        "features.kind": "differential-entropy",
        "norm.scope": "session",
    },
    "vaf": {"model.args.hidden": 3},
    "beta-vae": {"model.args": {"hidden": 3, "n_latents": 2}},
    "ovo": {"model.args.hidden": 2, "features.kind": "time-domain", "norm.method": "minmax"},
    "drcw-ovo": {"model.args.hidden": 2},
    "newaxovo": {"model.args.hidden": 2, "features.kind": "band-power"},
    "enna": {"model.args": {"hidden": 2, "meta_hidden": 4}},
    "cca": {"norm.scope": "none"},
    "fbcca": {"norm.scope": "trial"},
    "csp-lda": {"data.baseline": [0, 0.2], "norm.method": "robust"},
    "riemann": {"data": {"reference": "average", "eyes": "ica", "eog": "O1"}},
    "xdawn": {},
    "trca": {},
    "knn": {},
    "svm": {"features.kind": "csp"},
    "ws-aiec": {"model.args": {"members": ["nb", "dt", "lda", "svm-rbf"], "folds": 2}},
    "braindecode:EEGNet": {"model.args": {"F1": 1, "kernel_length": 8}},
}


def main():
    folder = Path(__file__).parent / f"format-{FORMAT}"
    folder.mkdir()
    trials = eegdl.data.simulate_ssvep(
        1, 1, 16, frequencies=[8, 12], sfreq=64, duration=1, channels=GRID[0], amplitude=1
    )
    common = {"trainer.max_epochs": 10, "jobs": 1}
    expected = {"X": trials.X[:4]}
    for name, settings in KINDS.items():
        with tempfile.TemporaryDirectory() as out:
            run = eegdl.train(
                common,
                {"split.scheme": "none"},
                {"model.name": name, **settings},
                trials=trials,
                out=out,
            )
            stem = name.replace(":", "-")
            shutil.copy(run.checkpoints[0], folder / f"{stem}.ckpt")
            expected[stem] = eegdl.load(out).predict_proba(expected["X"])
    np.savez(folder / "expected.npz", **expected)
    data = {"args": {"n_subjects": 1, "n_trials": 8, "duration": 1, "channels": ["C3", "C4"]}}
    run = eegdl.train(common, data=data, model={"name": "csp-lda"}, out=folder / "run")
    shutil.rmtree(run.path / "figures")
    for name in ("report.html", ".lock"):
        (run.path / name).unlink(missing_ok=True)


if __name__ == "__main__":
    main()
