from itertools import combinations

import numpy as np
import pytest
from scipy import linalg, signal
from sklearn.covariance import oas

from eegdl.errors import InputError
from eegdl.transforms.features import FEATURE_KINDS, build_features, numerics
from eegdl.transforms.features.covariance import oas_covariances
from eegdl.transforms.features.csp import fit_filters

pytestmark = pytest.mark.filterwarnings("error")
SFREQ = 128


def build(kind, X, args=None, sfreq=SFREQ, n_outputs=2, frequencies=None):
    return build_features(
        kind,
        args or {},
        sfreq=sfreq,
        ch_names=[f"E{i}" for i in range(X.shape[1])],
        n_times=X.shape[2],
        n_outputs=n_outputs,
        frequencies={"a": 10.0, "b": 15.0} if frequencies is None else frequencies,
    )


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def sine(hz, n_times):
    return np.sin(2 * np.pi * hz * np.arange(n_times) / SFREQ + 0.4)


def one_loud_source_a_class(n_classes, n_chans=8):
    y = np.arange(20 * n_classes) % n_classes
    sources = noise(len(y), n_chans, 128)
    sources[np.arange(len(y)), y] *= 3
    return (np.eye(n_chans) + 0.2 * noise(n_chans, n_chans)) @ sources, y


@pytest.mark.parametrize("n_chans", [1, 4])
@pytest.mark.parametrize("kind", FEATURE_KINDS)
def test_contract(kind, n_chans, monkeypatch):
    X, y = (1e-6 * noise(12, n_chans, 160)).astype(np.float32), np.arange(12) % 2
    X[0], X[1, 0], X[2, 0] = 0, 0, 3e-5
    fitted = build(kind, X).fit(X, y)
    features = fitted.transform(X)
    assert features.shape == (12, len(fitted.axes.rows), len(fitted.axes.columns))
    assert features.dtype == np.float32
    assert np.isfinite(features).all()
    assert fitted.transform(X[:0]).shape == (0, *features.shape[1:])

    reloaded = build(kind, X)
    reloaded.load_state(fitted.state())
    np.testing.assert_array_equal(reloaded.transform(X), features)
    monkeypatch.setattr(numerics, "_CHUNK_VALUES", 1)
    np.testing.assert_allclose(fitted.transform(X), features, rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-12, 1e6])
def test_features_follow_the_unit_exactly(scale):
    X, y = one_loud_source_a_class(3)

    def both(kind):
        return (build(kind, X, n_outputs=3).fit(Z, y).transform(Z) for Z in (X, X * scale))

    for kind, power in [("band-power", 2), ("differential-entropy", 1), ("csp", 0)]:
        plain, scaled = both(kind)
        np.testing.assert_allclose(scaled, plain + power * np.log(scale), atol=1e-4)
    np.testing.assert_allclose(*both("ssvep-peaks"), atol=1e-5)
    plain, scaled = both("time-domain")
    np.testing.assert_allclose(scaled, plain * scale ** np.array([2, 0, 0, 0, 1, 2]), rtol=1e-5)


def test_band_power_agrees_with_scipy():
    X = noise(3, 2, 300) + 7
    hz, density = signal.welch(X, SFREQ, nperseg=128, noverlap=96)
    bands = [(4, 8), (8, 12), (12, 16), (8, 16), (16, 30), (30, 45)]
    expected = np.stack(
        [np.trapezoid(density[..., (hz >= low) & (hz <= high)]) for low, high in bands], axis=-1
    )
    for args, wanted in [({}, np.log(expected)), ({"log": False}, expected)]:
        features = build("band-power", X, args)
        np.testing.assert_allclose(features.transform(X), wanted, rtol=1e-5)
        np.testing.assert_allclose(features.physical(features.transform(X)), expected, rtol=1e-5)


@pytest.mark.parametrize("n_times", [127, 128])
def test_bands_that_cover_the_spectrum_hold_all_of_scipys_power(n_times):
    X = noise(2, 1, n_times)
    hz, density = signal.welch(X, SFREQ, nperseg=n_times)
    bands = {"low": [0, 10.2], "narrow": [10.2, 10.3], "high": [10.3, 500]}
    power = build("band-power", X, {"bands": bands, "log": False}).transform(X)
    assert (power > 0).all()
    np.testing.assert_allclose(power.sum(-1), density.sum(-1) * hz[1], rtol=1e-5)


def test_default_bands_beyond_nyquist_are_dropped():
    assert build("band-power", noise(1, 1, 100), sfreq=50).axes.columns[-1] == "beta"


def test_differential_entropy_of_a_sine_is_that_of_its_variance():
    X = 2 * sine(11, 256)[None, None]
    features = build("differential-entropy", X)
    alpha = features.transform(X)[0, 0, features.axes.columns.index("alpha")]
    assert alpha == pytest.approx(0.5 * np.log(2 * np.pi * np.e * 2), abs=1e-4)
    assert features.physical(alpha) == pytest.approx(2, abs=1e-3)


def test_smoothing_agrees_with_a_kalman_smoother():
    X = noise(1, 1, 384) * np.linspace(1, 5, 384) ** 2
    segments = np.concatenate([X[..., start : start + 128] for start in range(0, 257, 32)])
    readings = build("differential-entropy", segments).transform(segments).astype(float)
    reading_noise = (0.5 / 0.25) ** 2
    states, variances = [readings[0]], [reading_noise]
    for reading in readings[1:]:
        gain = (variances[-1] + 1) / (variances[-1] + 1 + reading_noise)
        states.append(states[-1] + gain * (reading - states[-1]))
        variances.append(gain * reading_noise)
    for t in range(len(states) - 2, -1, -1):
        states[t] = states[t] + variances[t] / (variances[t] + 1) * (states[t + 1] - states[t])
    smoothed = build("differential-entropy", X, {"smoothing": 0.5}).transform(X)
    np.testing.assert_allclose(smoothed[0], states[4], atol=1e-5)


def test_sample_entropy_agrees_with_its_definition():
    X = noise(2, 2, 90).cumsum(axis=-1)

    def direct(x):
        pairs, r = list(combinations(range(len(x) - 2), 2)), 0.2 * x.std()
        b, a = (
            sum(np.abs(x[i : i + m] - x[j : j + m]).max() <= r for i, j in pairs) for m in (2, 3)
        )
        return -np.log(a / b)

    found = build("time-domain", X).transform(X)[..., 3]
    np.testing.assert_allclose(found, np.apply_along_axis(direct, -1, X), rtol=1e-6)


def test_time_domain_statistics_of_a_sine_and_a_flat_channel():
    X = np.stack([3 * sine(8, 1280), np.zeros(1280)])[None]
    wave, flat = build("time-domain", X).transform(X)[0]
    expected = [4.5, 2 * np.sin(np.pi * 8 / SFREQ), 1, 4.5**0.5, 4.5 * 1280]
    np.testing.assert_allclose(np.delete(wave, 3), expected, rtol=3e-3)
    assert not flat.any()


@pytest.mark.parametrize("n_times", [5, 200])
def test_covariances_agree_with_scikit_learn(n_times):
    X = noise(6, 6) @ noise(4, 6, n_times)
    np.testing.assert_allclose(oas_covariances(X), [oas(trial.T)[0] for trial in X])


def test_two_class_csp_gives_the_extreme_generalised_eigenvalues():
    X, y = one_loud_source_a_class(2)
    first, second = (np.mean([oas(trial.T)[0] for trial in X[y == c]], axis=0) for c in (0, 1))
    filters = build("csp", X, {"components": 2}).fit(X, y).filters
    ratios = np.diag(filters @ first @ filters.T) / np.diag(filters @ second @ filters.T)
    np.testing.assert_allclose(sorted(ratios), linalg.eigvalsh(first, second)[[0, -1]], rtol=1e-6)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_csp_finds_each_source_in_rank_deficient_data(n_classes):
    X, y = one_loud_source_a_class(n_classes)
    X = np.concatenate([X - X.mean(1, keepdims=True), np.zeros_like(X[:, :3])], axis=1)
    X = (1e-6 * X).astype(np.float32)
    features = build("csp", X, {"components": 11}).fit(X, y).transform(X)[..., 0]
    assert features.shape == (len(y), 11)
    for c in range(n_classes):
        best = features[:, :n_classes]
        assert (best[y == c].min(axis=0) > best[y != c].max(axis=0)).any()


def test_csp_survives_a_class_of_flat_trials():
    X, y = one_loud_source_a_class(3)
    X[y == 0] = 0
    assert np.isfinite(build("csp", X).fit(X, y).transform(X)).all()


def test_csp_survives_directions_that_no_class_tells_apart():
    covariances = np.stack([np.diag([first, 2.0, 2.0, 0.1]) for first in (1, 4, 9)])
    best = fit_filters(np.concatenate([covariances, 1.1 * covariances]), np.arange(6) % 3, 4)
    assert np.isfinite(best).all()
    assert np.flatnonzero(best[0].round(9)).tolist() == [0]


def test_peaks_follow_a_display_that_drifts():
    X = sine(10.75, 512)[None, None]
    drifted, other = build("ssvep-peaks", X).transform(X)[0]
    np.testing.assert_allclose(drifted, [0, 1, 0], atol=0.01)
    assert other[1] < 0.1
    assert build("ssvep-peaks", X, {"nominal": False}).transform(X).shape == (1, 2, 2)


def test_peak_search_stops_halfway_to_a_neighbour():
    X = sine(10.5, 1024)[None, None]
    features = build("ssvep-peaks", X, frequencies={"a": 10.5, "b": 10.0, "c": 11.0, "d": 10.0})
    assert features.axes.rows == ("10.5 Hz", "10 Hz", "11 Hz")
    own, below, above = features.transform(X)[0, :, 1]
    assert own > 0.99
    assert max(below, above) < 0.15


@pytest.mark.parametrize(
    ("kind", "args", "message"),
    [
        ("bandpower", {}, "Did you mean 'band-power'"),
        ("band-power", {"band": {}}, "Did you mean 'bands'"),
        ("band-power", {"bands": [[4, 8]]}, "must map names"),
        ("band-power", {"bands": {"x": [8, 4]}}, "Band 'x' must be"),
        ("band-power", {"bands": {"x": [70, 90]}}, "nothing above 64 Hz"),
        ("band-power", {"segment": 0.001}, "at least 4 samples"),
        ("band-power", {"log": "no"}, "true or false"),
        ("differential-entropy", {"smoothing": True}, "in seconds"),
        ("differential-entropy", {"smoothing": 1}, "several segments"),
        ("csp", {"components": 3}, "at most 2"),
        ("ssvep-peaks", {"tolerance": 10}, "fraction"),
        ("ssvep-peaks", {"harmonics": 0}, "at least 1"),
    ],
)
def test_bad_arguments_name_their_cause(kind, args, message):
    with pytest.raises(InputError, match=message):
        build(kind, noise(1, 2, 128), args)


def test_peaks_need_frequencies():
    with pytest.raises(InputError, match=r"data\.frequencies"):
        build("ssvep-peaks", noise(1, 2, 128), frequencies={})
