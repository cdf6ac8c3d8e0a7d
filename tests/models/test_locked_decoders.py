"""The classical decoders of responses that are locked to the event."""

from itertools import permutations

import numpy as np
import pytest
from scipy.linalg import eigh
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import eegdl
from eegdl.models import registry

pytestmark = pytest.mark.filterwarnings("error")
BOTH = pytest.mark.parametrize("name", ["xdawn", "trca"])


def build(name, **args):
    return eegdl.models.build(name, n_chans=6, n_times=64, n_outputs=2, sfreq=64, **args)


def coded(y, seed=0, strength=1.0, n_chans=6):
    """Each class has its own waveform, of the same spectrum and from the same place, in volts."""
    fixed, rng = np.random.default_rng(99), np.random.default_rng(seed)
    waves, mixing = fixed.normal(size=(40, 64)), fixed.normal(size=(n_chans, n_chans))
    sources = rng.normal(size=(len(y), n_chans, 64))
    sources[:, 0] += strength * waves[y]
    X = 1e-6 * (mixing + 2 * np.eye(n_chans)) @ sources
    return X - X.mean(axis=2, keepdims=True)


@pytest.mark.parametrize(
    ("n_classes", "filters", "applied"), [(2, 2, True), (3, 1, True), (4, 2, False)]
)
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_xdawn_agrees_with_pyriemann(n_classes, filters, applied, class_weight):
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace

    y = np.minimum(np.arange(90) % 5, n_classes - 1)
    X, unseen = coded(y, strength=0.3), coded(y, 1, strength=0.3)
    expected = make_pipeline(
        XdawnCovariances(filters, applied, estimator="oas"),
        TangentSpace(),
        LogisticRegression(class_weight=class_weight),
    ).fit(X, y)
    found = build("xdawn", filters=filters, class_weight=class_weight).fit(X, y)
    np.testing.assert_allclose(
        found.predict_proba(unseen), expected.predict_proba(unseen), atol=2e-3
    )


@pytest.mark.parametrize("n_classes", [3, 8])
@pytest.mark.parametrize("filters", ["ensemble", "shared"])
def test_trca_agrees_with_its_formula(filters, n_classes):
    y = np.arange(4 * n_classes) % n_classes
    X, unseen = coded(y), coded(y[:5], 1)
    classes = [X[y == label] for label in range(n_classes)]
    S = [sum(a @ b.T for a, b in permutations(trials, 2)) for trials in classes]
    Q = [sum(a @ a.T for a in trials) for trials in classes]
    pairs = zip(S, Q, strict=True) if filters == "ensemble" else [(sum(S), sum(Q))]
    W = np.array([eigh(s, q)[1][:, -1] for s, q in pairs])
    W /= np.linalg.norm(W, axis=1, keepdims=True)
    expected = [
        [np.corrcoef((W @ x).ravel(), (W @ trials.mean(0)).ravel())[0, 1] for trials in classes]
        for x in unseen
    ]
    found = build("trca", filters=filters).fit(X, y)
    np.testing.assert_allclose(found.scores(unseen), expected, atol=1e-8)
    np.testing.assert_array_equal(found.predict(unseen), np.argmax(expected, axis=1))


@pytest.mark.parametrize("strength", [0, 0.25, 0.4, 2])
def test_trca_is_as_sure_as_it_is_right(strength):
    y, new = np.arange(200) % 5, np.arange(1000) % 5
    found = build("trca").fit(coded(y, 0, strength), y).predict_proba(coded(new, 1, strength))
    assert found.max(axis=1).mean() == pytest.approx(np.mean(found.argmax(1) == new), abs=0.07)


def test_trca_takes_a_filter_for_each_class_when_their_sources_differ():
    y = np.arange(120) % 4
    X, unseen = (np.random.default_rng(seed).normal(size=(120, 6, 64)) for seed in (0, 1))
    for trials in (X, unseen):
        trials[np.arange(120), y] += 0.8 * np.sin(np.arange(64))
    right = {
        filters: np.mean(build("trca", filters=filters).fit(X, y).predict(unseen) == y)
        for filters in ("auto", "shared")
    }
    assert right["auto"] > 0.95 > right["shared"]


def referenced(X):
    return X - X.mean(axis=1, keepdims=True)


def with_dead_and_bridged_channels(X):
    return np.concatenate([X, X[:, :1], 0 * X[:, :1] + 1e-3], axis=1)


@BOTH
@pytest.mark.parametrize(
    ("n_classes", "n_chans", "changed"),
    [
        (2, 1, np.array),
        (12, 2, np.array),
        (3, 6, referenced),
        (3, 4, with_dead_and_bridged_channels),
    ],
)
def test_any_montage_is_learnt_and_reloaded(name, n_classes, n_chans, changed):
    y = np.arange(10 * n_classes) % n_classes
    X, unseen = (changed(coded(y, seed, 2, n_chans).astype(np.float32)) for seed in (0, 1))
    X[0] = 0
    fitted = build(name).fit(X, y)
    assert np.mean(fitted.predict(unseen) == y) > 0.9

    unseen[0] = 0
    found = fitted.predict_proba(unseen)
    np.testing.assert_allclose(found.sum(axis=1), 1)
    np.testing.assert_allclose(fitted.predict_proba(unseen[5:6]), found[5:6], atol=1e-9)
    assert fitted.predict_proba(unseen[:0]).shape == (0, n_classes)
    reloaded = build(name)
    reloaded.load_state({key: np.array(value.tolist()) for key, value in fitted.state().items()})
    np.testing.assert_array_equal(reloaded.predict_proba(unseen), found)


@BOTH
@pytest.mark.parametrize("y", [[0, 1, 2], [0, 1, 1, 2], [0, 0, 1, 1, 2, 2]])
def test_one_or_two_trials_a_class_can_be_fitted(name, y):
    y = np.array(y)
    fitted = build(name).fit(coded(y, 0, 5), y)
    found = fitted.predict_proba(coded(np.arange(3), 1, 5))
    np.testing.assert_allclose(found.sum(axis=1), 1)
    # xDAWN's classifier learns nothing from a trial that is its own class mean.
    if name == "trca" or np.bincount(y).min() > 1:
        assert found.argmax(axis=1).tolist() == [0, 1, 2]


@BOTH
def test_flat_input_is_refused_and_a_flat_class_is_not(name):
    y = np.arange(12) % 3
    with pytest.raises(eegdl.InputError, match="Every training trial is flat"):
        build(name).fit(np.ones((12, 6, 64)), y)
    X = coded(y) * (y > 0)[:, None, None]
    assert np.isfinite(build(name).fit(X, y).predict_proba(X)).all()


@BOTH
def test_balanced_weights_find_more_of_the_rare_class(name):
    y, rare = (np.arange(300) % 10 == 0).astype(int), np.ones(200, int)
    plain, balanced = (
        build(name, class_weight=weight).fit(coded(y, 0, 0.3), y).predict(coded(rare, 1, 0.3))
        for weight in (None, "balanced")
    )
    assert registry.lookup(name).takes_class_weights() and balanced.mean() > plain.mean() + 0.1


@pytest.mark.parametrize(
    ("name", "args", "message"),
    [
        ("xdawn", {"filters": 0}, "at least 1"),
        ("xdawn", {"C": -1}, "above 0"),
        ("trca", {"filters": 2}, "auto, ensemble, shared"),
    ],
)
def test_bad_arguments_name_their_cause(name, args, message):
    with pytest.raises(eegdl.InputError, match=message):
        build(name, **args)
