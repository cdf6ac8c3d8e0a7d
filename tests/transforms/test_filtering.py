"""Filters against SciPy and MNE on the whole recording, by every route."""

import mne
import numpy as np
import pytest
from helpers import QUICK, first_decoder, noise, results_of, warned
from scipy import signal

import eegdl
from eegdl.transforms.filtering.design import Filter
from eegdl.transforms.filtering.edges import filter_trials

RATE = 250
NAMES = ["C3", "Cz", "C4"]
RIEMANN = {"model.name": "riemann"}


def raw_of(x, cues, y=None):
    y = np.arange(len(cues)) % 2 if y is None else y
    raw = mne.io.RawArray(1e-6 * x, mne.create_info(NAMES, RATE, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(cues / RATE, 0, np.array(["a", "b"])[y]))


def hum(n_times, size, hz=50.02):
    phase = 2 * np.pi * hz * np.arange(n_times) / RATE
    return size * (np.sin(phase) + 0.2 * np.sin(2 * phase + 1)) * [[1], [0.6], [1.3]]


def cut(x, cues, length=RATE):
    return np.stack([x[:, cue : cue + length] for cue in cues])


def with_scipy(x, band, notch=None):
    x = signal.sosfiltfilt(signal.butter(4, band, "bandpass", fs=RATE, output="sos"), x)
    return signal.filtfilt(*signal.iirnotch(notch, 15, fs=RATE), x) if notch else x


def misfit(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def rows_of(source, **data):
    return 1e6 * eegdl.preprocess(trials=source, data={"tmin": 0, "tmax": 1, **data}).X


RNG = np.random.default_rng(0)
X = 10 * noise(RNG, 3, 500 * RATE)
# Some close together and some far apart, so that several stretches are filtered.
CUES = 50 * RATE + np.cumsum(RNG.choice([200, 333, 30 * RATE], 30, p=[0.5, 0.3, 0.2]))


@pytest.mark.parametrize("band", [[8, 30], [1, 40], [0.1, 30]])
@pytest.mark.parametrize("route", ["Raw", "file"])
def test_a_recording_is_filtered_as_a_whole(band, route, tmp_path):
    x = X + hum(X.shape[1], 50) + 4000
    source, data = raw_of(x, CUES), {"band": band, "notch": 50}
    if route == "file":
        source, data["path"] = (
            source.save(tmp_path / "a_raw.fif", verbose="error") and None,
            tmp_path,
        )
    assert misfit(rows_of(source, **data), cut(with_scipy(x, band, 50), CUES)) < 0.002


def test_the_fir_is_mnes_up_to_the_ends_of_the_recording():
    cues = np.r_[0, CUES, X.shape[1] - RATE]
    expected = cut(mne.filter.filter_data(X, RATE, 1, 40, verbose="error"), cues)
    assert misfit(rows_of(raw_of(X, cues), band=[1, 40], filter="fir"), expected) < 0.02


@pytest.mark.parametrize(("rate", "up", "down"), [(128, 64, 125), (100, 2, 5), (500, 2, 1)])
def test_resampling_uses_real_neighbours_and_starts_on_the_cue(rate, up, down):
    filtered = with_scipy(X, [1, 30])
    long = cut(filtered, CUES - 5 * RATE, 11 * RATE)
    expected = signal.resample_poly(long, up, down, axis=2)[..., 5 * rate : 6 * rate]
    assert misfit(rows_of(raw_of(X, CUES), band=[1, 30], resample=rate), expected) < 0.003


def test_files_of_two_rates_and_one_of_trials(tmp_path):
    raw, cues = raw_of(with_scipy(X, [1, 30]), CUES), CUES
    raw.save(tmp_path / "s1_raw.fif", verbose="error")
    raw.copy().resample(500, verbose="error").save(tmp_path / "s2_raw.fif", verbose="error")
    arrays = {"X": cut(raw.get_data(), cues), "y": np.tile(["a", "b"], 15), "ch_names": NAMES}
    np.savez(tmp_path / "s3.npz", **arrays, sfreq=RATE)
    first, second, third = np.split(rows_of(None, path=tmp_path, band=[4, 20], resample=100), 3)
    assert misfit(second, first) < 0.02 < misfit(third, first) < 0.3


@pytest.mark.parametrize("gap", ["boundary", "NaN"])
def test_nothing_is_filtered_across_a_gap(gap):
    edge, results = 100 * RATE, []
    for beyond in (0, 5000):
        x = X.copy()
        x[:, edge:] += beyond
        if gap == "NaN":
            x[:, edge - 2 : edge] = np.nan
        raw = raw_of(x, edge - np.array([3 * RATE, RATE + 2]))
        if gap == "boundary":
            raw.annotations.append(edge / RATE, 0, "BAD boundary")
        results.append(rows_of(raw, band=[0.5, 30]))
    np.testing.assert_allclose(*results, atol=1e-3)


def test_windows_are_cut_from_the_filtered_trial():
    arrays = {"X": 1e-6 * cut(X, CUES), "y": np.arange(30) % 2, "sfreq": RATE}
    whole, windows = rows_of(arrays, band=[2, 30]), rows_of(arrays, band=[2, 30], window=0.4)
    np.testing.assert_array_equal(windows[1::2], whole[..., 100:200])


@pytest.mark.parametrize("hz", [50, 50.3, 59.9])
@pytest.mark.parametrize("named", [True, False])
def test_hum_adds_nothing_to_the_error_of_cut_trials(hz, named):
    errors, notch = [], round(hz) if named else None
    for x in (X, X + hum(X.shape[1], 300, hz)):
        arrays = {"X": 1e-6 * cut(x, CUES), "y": np.arange(30) % 2, "sfreq": RATE}
        ours = rows_of(arrays, band=[1, 30], notch=notch)
        errors.append(misfit(ours, cut(with_scipy(x, [1, 30], notch), CUES)))
    assert errors[1] < 1.1 * errors[0] < 0.3


def test_cut_trials_lose_the_harmonics_too_and_say_when_they_are_too_short():
    arrays = {"X": cut(X + hum(X.shape[1], 300), CUES), "y": np.arange(30) % 2, "sfreq": RATE}
    assert misfit(rows_of(arrays, notch=50), 1e6 * cut(X, CUES)) < 0.25
    with pytest.warns(UserWarning, match="too short for a high-pass at 0.1 Hz"):
        rows_of(arrays, band=[0.1, 30])
    for source, expected in ((arrays, True), (raw_of(X, CUES), False)):
        metrics = results_of(source, RIEMANN, {"data": {"band": [0.1, 30], "tmax": 1}}).metrics
        assert warned(metrics, "too short") == expected


@pytest.mark.parametrize("route", ["Raw", "arrays"])
@pytest.mark.parametrize("cause", ["hum", "rhythm"])
def test_hum_neither_passes_for_a_class_nor_hides_one(cause, route):
    rng, cues = np.random.default_rng(1), 500 + 750 * np.arange(120)
    y, x = rng.permutation(120) % 2, rng.normal(0, 10, (3, 91000))
    marked = np.zeros(91000)
    for cue in cues[y == 1]:
        marked[cue - 250 : cue + 500] = 1
    if cause == "hum":
        x += hum(91000, 10) * (1 + 2 * marked)
    else:
        x += hum(91000, 300)
        x[0] += 6 * marked * np.sin(2 * np.pi * 10 * np.arange(91000) / RATE)
    source = raw_of(x, cues, y) if route == "Raw" else {"X": cut(x, cues), "y": y, "sfreq": RATE}
    data = {"band": [1, 30], "notch": 50, "tmax": 1}
    accuracy = results_of(source, RIEMANN, {"data": data}).metrics["accuracy"]
    assert accuracy < 0.6 if cause == "hum" else accuracy > 0.85


@pytest.mark.parametrize(("low", "reach"), [(0.1, 5), (1, 0.5)])
def test_what_a_filter_reaches_stays_on_one_side_and_nothing_leaks(low, reach):
    scores, settings = [], {"model": {"name": "knn", "args": {"k": 1}}}
    for seed in range(6):
        rng, cues = np.random.default_rng(seed), 500 + 150 * np.arange(400)
        x = 10 * noise(rng, 3, 61000) + rng.normal(0, 2, (3, 61000)).cumsum(axis=1)
        data = {"band": [low, 30], "tmax": 0.6}
        results = results_of(raw_of(x, cues, rng.permutation(400) % 2), settings, {"data": data})
        scores.append(results.metrics["accuracy"])
    onset = results.study.prepared.trials.onset
    for fold in results.study.folds:
        assert np.abs(onset[fold.train, None] - onset[fold.test]).min() > 0.58 + reach
        assert len(fold.train) > 250
    assert abs(np.mean(scores) - 0.5) < 0.03


@pytest.mark.parametrize("trained_on", ["Raw", "arrays"])
def test_prediction_on_a_recording_does_what_training_did(trained_on):
    raw, classes = raw_of(X, CUES), {"a": "a", "b": "b"}
    data = {"band": [1, 30], "resample": 100, "tmin": 0, "tmax": 1, "classes": classes}
    arrays = {"X": 1e-6 * cut(X, CUES), "y": raw.annotations.description.tolist(), "sfreq": RATE}
    source = raw if trained_on == "Raw" else arrays | {"ch_names": NAMES}
    decoder, results = first_decoder(source, RIEMANN, {"data": data})
    trained = results.study.prepared.trials.X
    np.testing.assert_array_equal(decoder.preprocess(raw), trained)
    assert misfit(decoder.preprocess(raw.copy().resample(500, verbose="error")), trained) < 0.03
    assert (misfit(decoder.preprocess(arrays["X"]), trained) > 0.05) == (trained_on == "Raw")


@pytest.mark.parametrize("route", ["Raw", "file"])
def test_projectors_are_applied_as_in_mnes_epochs(route, tmp_path):
    raw = raw_of(X, CUES).set_eeg_reference(projection=True, verbose="error")
    events = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, *events, 0, 1 - 1 / RATE, None, verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    ours = rows_of(raw) if route == "Raw" else rows_of(None, path=tmp_path)
    assert misfit(ours, 1e6 * epochs.get_data(verbose="error")) < 1e-6
    assert not raw.info["projs"][0]["active"]


def test_a_folder_that_was_filtered_in_another_way_is_not_resumed(tmp_path, no_figures):
    raw, data = raw_of(X, 2000 * np.arange(1, 31)), {"band": [8, 30], "tmin": 0, "tmax": 1}
    eegdl.train(QUICK, RIEMANN, trials=raw, data=data, out=tmp_path)
    trials = eegdl.data.as_trials(raw, eegdl.data.DataSettings(tmin=0, tmax=1))
    with pytest.raises(eegdl.InputError, match="filtered in another way"):
        eegdl.train(QUICK, RIEMANN, trials=trials, data=data, out=tmp_path)


@pytest.mark.parametrize("band", [[8, 40], [None, 30], [4, None]])
def test_single_precision_trials_are_filtered_as_double_ones(band):
    """The first go through an FFT, and the second through SciPy's recursion."""
    design = Filter(RATE, band, [50], "butterworth")
    x = noise(np.random.default_rng(0), 5, 3, 1000) + hum(1000, 3) + np.linspace(900, 905, 1000)
    x = x.astype(np.float32)
    found = filter_trials(x, design)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, filter_trials(x.astype(float), design), atol=1e-3)
    np.testing.assert_allclose(filter_trials(x[:1], design), found[:1], atol=1e-6, rtol=1e-6)
