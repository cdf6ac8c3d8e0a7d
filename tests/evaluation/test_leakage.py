import io
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import QUICK, planted, results_of

import eegdl
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.significance import shuffled_labels


def stored(results):
    return torch.load(io.BytesIO(results.finished[0][1].checkpoint), weights_only=True)


def assert_same(first, second):
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        first, second = list(first.values()), list(second.values())
    if isinstance(first, list):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        assert torch.equal(first, second) if isinstance(first, torch.Tensor) else first == second


@pytest.mark.parametrize(
    "settings",
    [
        {"data.band": [4, 30], "data.window": 1, "data.stride": 0.5, "optim.patience": 1},
        {"norm.scope": "subject", "norm.method": "euclidean"},
        {"norm": {"scope": "subject", "method": "euclidean", "by_band": True}},
        {"model.name": "newaxovo", "norm.method": "minmax"},
        {"model.name": "svm", "features.kind": "csp", "balance.method": "smote"},
        {"model.name": "riemann", "norm.scope": "none"},
        {"model.name": "beta-vae"},
        {"model.name": "knn", "tune": {"space": {"model.args.k": [1, 3, 5]}, "trials": 3}},
    ],
    ids=str,
)
def test_changing_test_trials_changes_nothing_that_is_fitted(settings):
    trials = planted(60)[3:]
    other, test = np.random.default_rng(1).normal(3, 9, trials.X.shape), trials.session == "2"
    changed = replace(
        trials,
        X=np.where(test[:, None, None], other, trials.X).astype(np.float32),
        y=np.where(test, 1 - trials.y, trials.y),
    )
    split = {"split": {"scheme": "session", "test": ["2"]}}
    before, after = (results_of(each, split, settings, whole=True) for each in (trials, changed))
    assert_same(stored(before), stored(after))
    assert not np.array_equal(before.probabilities, after.probabilities)


def with_fingerprints():
    """No class signal, but each trial has its own channel gains, which its windows share."""
    trials = planted(160, seconds=4, amplitude=0)
    gains = np.exp(np.random.default_rng(0).normal(0, 0.7, (160, 6, 1)))
    return replace(trials, X=(trials.X * gains).astype(np.float32))


@pytest.mark.parametrize(
    "model", [{"model.name": "knn"}, {"model.name": "eegnet", "trainer.max_epochs": 5}]
)
def test_shuffled_labels_score_at_chance_with_overlapping_windows(model):
    settings = {"data.window": 2, "data.stride": 0.25, "split": {"scheme": "kfold", "folds": 3}}
    metrics = results_of(with_fingerprints(), model, settings).metrics
    assert abs(metrics["accuracy"] - 0.5) < 0.1 and metrics["p_value"] > 0.01
    assert metrics["subjects"][0]["n_trials"] == 160


def test_the_audit_shows_what_leaking_would_claim(tmp_path):
    settings = {"model.name": "knn", "data.window": 2, "data.stride": 0.25, "audit.permutations": 3}
    audit = eegdl.audit(QUICK, settings, trials=with_fingerprints(), out=tmp_path)
    kappa = {name: each["kappa"] for name, each in audit.metrics["checks"].items()}
    assert min(kappa["leaky"], kappa["leaky-shuffled"]) > 0.8
    assert max(abs(kappa["honest"]), abs(kappa["shuffled"]), abs(kappa["recording"])) < 0.2
    assert "LEAKY" in audit.report.read_text() and not list(tmp_path.rglob("*.ckpt"))


def test_the_audit_finds_a_real_signal(tmp_path):
    settings = {"model.name": "riemann", "audit.permutations": 19}
    metrics = eegdl.audit(QUICK, settings, trials=planted(amplitude=5), out=tmp_path).metrics
    assert metrics["p_value"] == 0.05 and not metrics["warnings"]


def test_the_audit_gives_no_p_value_where_a_class_is_a_recording(tmp_path):
    trials = planted(amplitude=5)
    blocks = trials[np.argsort(trials.y, kind="stable")]
    blocks = eegdl.Trials.from_arrays(blocks.X, blocks.y, 64, run=blocks.y)
    settings = {"model.name": "riemann", "split.folds": 2, "audit.permutations": 2}
    metrics = eegdl.audit(QUICK, settings, trials=blocks, out=tmp_path).metrics
    assert metrics["p_value"] is None and metrics["checks"]["recording"]["kappa"] == 1
    assert any("when a trial was recorded" in warning for warning in metrics["warnings"])


def test_labels_are_shuffled_by_whole_trials():
    windows = eegdl.preprocess(trials=planted(subjects=2), data={"window": 1})
    y = shuffled_labels(Design.of(windows), np.random.default_rng(0))
    assert (y[::2] == y[1::2]).all() and (y != windows.y).any()
    assert all(y[windows.run == run].mean() == 0.5 for run in "1234")


def test_copies_across_a_split_are_dropped_and_named():
    trials = planted(subjects=2)
    X = trials.X.copy()
    X[48:52] = X[:4]
    trials = replace(trials, X=X, file=np.char.add(trials.subject, ".edf"))
    results = results_of(
        trials, {"model.name": "csp-lda", "split.scheme": "subject", "data.window": 1}
    )
    assert set(results.rows.trial) == set(range(96)) - {48, 49, 50, 51}
    assert any(n.startswith("Dropped 4 duplicate") for n in results.metrics["notes"])
