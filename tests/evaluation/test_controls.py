"""Each control finds the confound that was planted for it, and stays quiet otherwise."""

import mne
import numpy as np
import pytest
from helpers import QUICK, noise, planted, results_of, warned

import eegdl
from eegdl.cli import main
from eegdl.evaluation.controls import guesses

NAMES = ["Fp1", "Fp2", "T7", "C3", "C4", "Oz", "EOG1"]
TIMES = np.arange(256) / 128
ON = {"model.name": "svm", "evaluate.controls": True, "data.tmin": 0, "data.tmax": 2}


def recording(cause, eog=False, labels=None):
    rng = np.random.default_rng(0)
    y = rng.permutation(80) % 2 if labels is None else labels
    X, cues = noise(rng, 7, 128 * 330), 128 * (3 + 4 * np.arange(80))
    for cue in cues[y == 1]:
        trial, alpha = slice(cue, cue + 256), np.sin(2 * np.pi * 10 * TIMES + rng.uniform(0, 7))
        if cause == "eyes":
            X[[0, 1, 6], trial] += 6 * np.exp(-(((TIMES - rng.uniform(0.3, 1.7)) / 0.15) ** 2))
        elif cause == "muscle":
            X[2, trial] += rng.normal(0, 0.6, 256)
        elif cause in ("brain", "before-cue"):
            X[3, trial] += 2 * alpha
        if cause == "before-cue":
            X[3, cue - 256 : cue] += 2 * alpha
    if cause == "time-order":
        X[3] *= np.exp(np.linspace(-1, 1, X.shape[1]))
    info = mne.create_info(NAMES, 128, ["eeg"] * 6 + ["eog"])
    raw = mne.io.RawArray(1e-5 * X, info, verbose="error").pick(NAMES[: 6 + eog])
    return raw.set_annotations(mne.Annotations(cues / 128, 0, np.array(["a", "b"])[y]))


@pytest.mark.parametrize("eog", [False, True])
@pytest.mark.parametrize("cause", ["eyes", "muscle", "before-cue", "brain"])
def test_only_the_planted_cause_is_named(cause, eog):
    metrics = results_of(recording(cause, eog), ON, {"model.name": "riemann"}, whole=True).metrics
    controls = metrics["controls"]
    assert metrics["accuracy"] > 0.75 and ("EOG1" in controls["eyes"]["reads"]) == eog
    assert [name for name in controls if warned(metrics, f"The {name} control")] == (
        [] if cause == "brain" else [cause]
    )


def test_a_class_that_grows_commoner_with_time_is_no_finding():
    ramp = np.clip(np.linspace(-0.1, 1.1, 80), 0, 1)
    labels = np.diff(np.floor(np.cumsum(np.r_[0, ramp]))).astype(int)
    metrics = results_of(recording("time-order", labels=labels), ON, whole=True).metrics
    assert metrics["accuracy"] > 0.7 and warned(metrics, "The time-order control")


def test_what_the_band_removes_raises_no_alarm():
    metrics = results_of(recording("eyes"), ON, {"data.band": [8, 30]}, whole=True).metrics
    assert set(metrics["controls"]) == {"classical", "before-cue", "time-order"}


def test_the_classical_control_is_that_model_on_the_same_folds():
    trials, settings = planted(amplitude=1), {"model.name": "knn", "evaluate.controls": True}
    metrics = results_of(trials, settings, whole=True).metrics
    alone = results_of(trials, {"model.name": "riemann", "balance.method": "weights"}).metrics
    classical = metrics["controls"]["classical"]
    assert classical["accuracy"] == pytest.approx(alone["accuracy"])
    assert classical["difference"] == pytest.approx(metrics["accuracy"] - alone["accuracy"])


def test_an_evoked_response_has_its_own_baseline():
    rng, y = np.random.default_rng(0), np.arange(120) % 2
    X = noise(rng, 120, 2, 64)
    X[:, 0] += 2 * np.exp(-(((np.arange(64) - 20 - 15 * y[:, None]) / 4) ** 2))
    settings = {"model.name": "knn", "evaluate.controls": True}
    metrics = results_of({"X": X, "y": y, "sfreq": 64}, settings, whole=True).metrics
    linear, classical = (metrics["controls"][name] for name in ("evoked", "classical"))
    assert min(linear["accuracy"], classical["accuracy"]) > 0.8 > 0.65 > metrics["accuracy"]
    assert classical["reads"] == "xdawn"


def test_a_failing_control_is_a_note(monkeypatch, tmp_path, no_figures):
    monkeypatch.setattr(guesses, "by_time_order", lambda *_: 1 / 0)
    metrics = eegdl.train(QUICK, ON, trials=planted(), out=tmp_path).metrics
    assert not metrics["failed_folds"] and "classical" in metrics["controls"]
    assert "The time-order control could not be run: division by zero" in metrics["notes"]


@pytest.mark.parametrize("flags", [[], ["--evaluate.controls", "false"]])
def test_they_are_on_by_default_in_terminal_and_report(flags, tmp_path, capsys):
    quick = ["--model.name=knn", "--explain.methods=[]", "--data.args.n_subjects=1", "--jobs=1"]
    assert main(["train", *quick, *flags, "--out", str(tmp_path)]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert ("riemann" in text) == (not flags) and "Labels change from trial to trial" in text


@pytest.mark.parametrize("shares", [(0.15, 0.85), (0.5, 0.5)])
def test_classes_that_go_with_the_recording(shares):
    rng, run = np.random.default_rng(0), np.arange(160) // 80
    y = np.concatenate([rng.permutation(80) < 80 * share for share in shares])
    X = noise(rng, 160, 2, 64) * (1 + run[:, None, None] * [[1], [0]])
    settings = {"model.name": "riemann", "evaluate.controls": True, "split.scheme": "kfold"}
    trials = eegdl.Trials.from_arrays(X, y, 64, run=run)
    metrics = results_of(trials, settings, whole=True).metrics
    assert metrics["p_value"] > 0.05
    assert (metrics["accuracy"] > 0.75) == warned(metrics, "The recording") == (shares[0] < 0.5)
