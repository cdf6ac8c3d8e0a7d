from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import planted, results_of
from pyriemann.utils.base import invsqrtm

from eegdl import EEGDataModule
from eegdl.training.batches import Batches
from eegdl.transforms import rows


def shifted():
    """Three subjects in volts, each session with its own gain and offset."""
    trials = planted(subjects=3)
    level = np.repeat(np.arange(1.0, 7), 24)[:, None, None]
    return replace(trials, X=(1e-6 * (trials.X * level + level)).astype(np.float32))


def literal(method, reference, X):
    reference, X = reference.astype(float), X.astype(float)
    mean = reference.mean((0, 2), keepdims=True)
    if method == "zscore":
        return (X - mean) / reference.std((0, 2), keepdims=True)
    if method == "minmax":
        low, high = reference.min((0, 2), keepdims=True), reference.max((0, 2), keepdims=True)
        return (X - low) / (high - low)
    return invsqrtm(np.mean([x @ x.T / x.shape[1] for x in reference - mean], axis=0)) @ (X - mean)


@pytest.mark.parametrize("method", ["zscore", "minmax", "euclidean"])
@pytest.mark.parametrize(
    ("scope", "scheme", "whose", "flagged"),
    [
        ("train", "subject", "train", False),
        ("subject", "session", "train", False),
        ("subject", "subject", "test", True),
        ("session", "session", "test", True),
    ],
)
def test_test_trials_are_scaled_by_the_right_trials(method, scope, scheme, whose, flagged):
    trials = shifted()
    data = EEGDataModule(trials, scheme, scope=scope, method=method)
    expected = literal(method, trials.X[getattr(data.fold, whose)], trials.X[data.fold.test])
    np.testing.assert_allclose(data.inputs("test")[0], expected, atol=1e-4)
    assert data.uses_unlabelled_test_data is flagged


def test_a_session_with_training_trials_is_scaled_by_those_alone():
    trials = shifted()
    data = EEGDataModule(trials, "kfold", scope="session")
    train, test = trials[data.fold.train], trials[data.fold.test]
    for session in "12":
        expected = literal(
            "zscore", train.X[train.session == session], test.X[test.session == session]
        )
        np.testing.assert_allclose(
            data.inputs("test")[0][test.session == session], expected, atol=1e-4
        )
    assert not data.uses_unlabelled_test_data


def test_trial_scope_and_none():
    trials = shifted()
    data = EEGDataModule(trials, "subject", scope="trial")
    np.testing.assert_allclose(data.inputs("test")[0].std(2), 1, rtol=1e-4)
    data = EEGDataModule(trials, "subject", scope="none")
    np.testing.assert_allclose(data.inputs("test")[0], 1e6 * trials.X[data.fold.test], rtol=1e-5)


def test_features_are_scaled_one_by_one_and_after_alignment():
    for method in ("zscore", "euclidean"):
        data = EEGDataModule(
            shifted(), "subject", scope="subject", method=method, features="differential-entropy"
        )
        X = data.inputs("train")[0]
        assert X.shape[1:] == data.shape and data.uses_unlabelled_test_data
        np.testing.assert_allclose([X.mean(0), X.std(0) - 1], 0, atol=1e-3)


@pytest.mark.parametrize("method", ["zscore", "minmax", "euclidean"])
def test_flat_channels_and_an_average_reference_stay_bounded(method):
    trials = planted()
    X = trials.X - trials.X.mean(1, keepdims=True)
    X = np.concatenate([X, 0 * X[:, :1]], axis=1)
    data = EEGDataModule(replace(trials, X=X, ch_names=(*trials.ch_names, "O1")), method=method)
    assert np.abs(data.inputs("test")[0]).max() < 8


def test_oversampling_touches_the_training_side_only():
    trials = planted(96)
    trials = trials[(trials.y == 0) | (trials.trial % 6 == 1)]
    data = EEGDataModule(
        trials, {"scheme": "session", "validation": 0.25}, features="csp", oversampling="smote"
    )
    counts = [
        np.bincount(data.inputs(side)[1]).tolist() for side in ("train", "validation", "test")
    ]
    assert counts == [[18, 18], [6, 2], [24, 8]]


def test_processes_share_each_epoch_without_overlap():
    ids = torch.arange(20)
    shares = [
        torch.cat([y for _, y in Batches(ids, ids, 4, 0, rank, 2)]).tolist() for rank in (0, 1)
    ]
    assert sorted(shares[0] + shares[1]) == list(range(20)) and shares[0] != sorted(shares[0])


@pytest.mark.parametrize(
    "settings",
    [
        {
            "norm": {"scope": "subject", "method": "euclidean"},
            "explain.methods": ["deepshap", "permutation"],
        },
        {
            "norm.method": "minmax",
            "model.name": "podnet",
            "model.args.n_filters": 2,
            "optim.patience": 1,
        },
        {"norm": {"scope": "session", "method": "euclidean"}, "model.name": "svm"},
        {"norm.scope": "none", "model.name": "riemann"},
    ],
    ids=str,
)
def test_large_data_are_read_in_place_with_the_same_results(settings, monkeypatch):
    def run():
        common = {"split.scheme": "subject", "explain.max_trials": 2, "explain.units": ["band"]}
        return results_of(planted(12, subjects=3), common, settings, whole=True, most_folds=1)

    copied = run()
    monkeypatch.setattr(rows, "LARGEST_COPY", 0)
    assert isinstance(EEGDataModule(planted()).inputs("train")[0], rows.Rows)
    in_place = run()
    np.testing.assert_array_equal(in_place.probabilities, copied.probabilities)
    assert in_place.metrics["explanations"] == copied.metrics["explanations"]
