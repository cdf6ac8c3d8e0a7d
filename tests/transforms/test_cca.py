import numpy as np
import pytest
from sklearn.cross_decomposition import CCA

from eegdl.errors import InputError
from eegdl.transforms.cca import canonical_correlations, check_stimuli, reference_basis

SFREQ, TIMES = 128.0, np.arange(200) / 128.0
STIMULI = np.array([9.3, 13.0])


def trials(n_chans):
    rng = np.random.default_rng(0)
    response = rng.normal(size=(3, n_chans, 1)) * np.sin(2 * np.pi * 13 * TIMES + 1)
    return rng.normal(size=(3, n_chans, len(TIMES))) + response + 5


def correlations(X, harmonics=2):
    return canonical_correlations(X, reference_basis(STIMULI, harmonics, SFREQ, len(TIMES)))


@pytest.mark.parametrize("n_chans", [1, 5])
def test_agrees_with_scikit_learn(n_chans):
    X = trials(n_chans)
    for trial, found in zip(X, correlations(X), strict=True):
        for hz, value in zip(STIMULI, found, strict=True):
            waves = [f(2 * np.pi * h * hz * TIMES) for f in (np.sin, np.cos) for h in (1, 2)]
            model = CCA(1, max_iter=5000, tol=1e-14)
            a, b = model.fit_transform(trial.T, np.transpose(waves))
            assert value == pytest.approx(abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]), abs=1e-6)


def test_scale_and_channels_that_add_nothing_change_nothing():
    X = trials(3)
    padded = np.concatenate([X, np.full_like(X[:, :1], 0.1), X.sum(1, keepdims=True)], axis=1)
    padded *= np.array([1e-9, 1, 1e6, 1, 1])[:, None]
    np.testing.assert_allclose(correlations(padded.astype(np.float32)), correlations(X), atol=1e-5)
    assert not correlations(np.zeros_like(X)).any()


def test_harmonics_beyond_nyquist_are_left_out():
    X = trials(2)
    np.testing.assert_allclose(correlations(X, 9)[:, 1], correlations(X, 4)[:, 1])


def test_each_trial_can_have_its_own_references():
    X = trials(2)
    own = reference_basis(np.array([[9.3], [13.0], [9.3]]), 2, SFREQ, len(TIMES))
    expected = correlations(X)[[0, 1, 2], [0, 1, 0]]
    np.testing.assert_allclose(canonical_correlations(X, own)[:, 0], expected)


@pytest.mark.parametrize(
    ("frequencies", "n_times", "message"),
    [
        ({"a": 10, "b": 64}, 100, "'b' flickers at 64 Hz"),
        ({"a": 10, "b": 10}, 100, "'a' and 'b' both"),
        ({"a": 10, "b": 12}, 12, "every canonical correlation is 1"),
    ],
)
def test_stimuli_that_cannot_be_told_apart_are_refused(frequencies, n_times, message):
    with pytest.raises(InputError, match=message):
        check_stimuli(frequencies, 2, SFREQ, 8, n_times)
