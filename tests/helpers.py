"""Small data with a known signal, and ways to run a study without its report."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from torch import nn

from eegdl.checkpoint.format import Checkpoint
from eegdl.config.layers import build_config
from eegdl.data.trials import Trials
from eegdl.decoder import Decoder
from eegdl.results.joined import Results
from eegdl.runner.fold import FoldTask, run_fold
from eegdl.runner.planning import Planner

CHANNELS = ["Fz", "C3", "Cz", "C4", "Pz", "Oz"]
SFREQ = 64
QUICK = {
    "model.name": "eegnet",
    "trainer.max_epochs": 3,
    "explain.methods": [],
    "evaluate.controls": False,
    "jobs": 1,
}


def planted(n=48, seconds=2, amplitude=2.0, subjects=1, seed=0, channels=CHANNELS):
    """Noise; class "on" adds 10 Hz at C3 from 0.5 to 1 s. Each subject has two sessions."""
    rng = np.random.default_rng(seed)
    times = np.arange(round(seconds * SFREQ)) / SFREQ
    X = rng.standard_normal((n * subjects, len(channels), len(times)))
    on = np.arange(len(X)) % 2 == 1
    wave = np.sin(2 * np.pi * 10 * times + rng.uniform(0, 2 * np.pi, (on.sum(), 1)))
    X[on, channels.index("C3")] += amplitude * wave * ((times >= 0.5) & (times < 1))
    place = np.arange(len(X)) % n
    return Trials.from_arrays(
        X,
        np.where(on, "on", "off"),
        SFREQ,
        channels,
        subject=np.repeat([f"s{i + 1}" for i in range(subjects)], n),
        session=place * 2 // n + 1,
        run=place * 4 // n + 1,
    )


def save(trials, path):
    names = {key: getattr(trials, key) for key in ("subject", "session", "run", "ch_names")}
    np.savez(path, X=trials.X, y=trials.labels, sfreq=trials.sfreq, **names)
    return str(path)


def results_of(trials, *layers, whole=False, most_folds=None):
    study = Planner(trials).plan(build_config(QUICK, *layers))
    del study.folds[most_folds or len(study.folds) :]
    tasks = [
        FoldTask(fold, study.config, whole, pretrained=study.pretrained) for fold in study.folds
    ]
    return Results(study, {task.fold.name: run_fold(study.prepared, task) for task in tasks})


def first_decoder(trials, *layers):
    """The first fold's decoder as reloaded from its checkpoint, and the results."""
    results = results_of(trials, *layers, whole=True, most_folds=1)
    return Decoder(Checkpoint.from_bytes(results.finished[0][1].checkpoint)), results


def flags(settings):
    return [f"--{key}={value}" for key, value in settings.items()]


def noise(rng, *shape):
    """Independent noise of unit variance that is stronger at low frequencies."""
    x = lfilter([1], [1, -0.9], rng.normal(size=(*shape[:-1], shape[-1] + 64)))[..., 64:]
    return x / x.std()


def warned(metrics, words):
    return any(words in warning for warning in metrics["warnings"])


def same_predictions(one, other):
    """To within the rounding that comes of training beside other folds."""
    pd.testing.assert_frame_equal(one, other, rtol=0, atol=2e-3)
    return True


class Recurrent(nn.Module):
    """A user's network, with dropout between its layers."""

    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.lstm = nn.LSTM(n_chans, 4, num_layers=2, dropout=0.5, batch_first=True)
        self.dense = nn.Linear(4, n_outputs)

    def forward(self, x):
        return self.dense(self.lstm(x.mT[:, ::16])[0].mean(1))
