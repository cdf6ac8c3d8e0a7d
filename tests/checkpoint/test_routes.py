"""Trained by one route and asked by another, a decoder agrees with itself or says why not."""

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from checkpoint.recordings import BAND, NAMES, SPAN, epochs_of, heard, quietly, recording, trained

import eegdl

ROUTES = ("file", "raw", "epochs", "epochs file", "trials", "arrays")


def by_route(route, raw, tmin, tmax, folder):
    if route == "file":
        raw.save(folder / "a_raw.fif", overwrite=True, verbose="error")
        return folder / "a_raw.fif"
    epochs = epochs_of(raw, tmin, tmax, preload=True)
    if route == "epochs file":
        epochs.save(folder / "a-epo.fif", overwrite=True, verbose="error")
        return folder / "a-epo.fif"
    X = epochs.get_data()[:, :, :-1]
    if route == "trials":
        y, sfreq = raw.annotations.description.tolist(), raw.info["sfreq"]
        return eegdl.Trials.from_arrays(1e6 * X, y, sfreq, raw.ch_names, tmin=tmin, unit="uV")
    return {"raw": raw, "epochs": epochs, "arrays": X}[route]


@pytest.mark.parametrize("seed", range(12))
def test_every_route_agrees_with_every_other(seed, tmp_path):
    rng, first = np.random.default_rng(seed), ROUTES[seed % len(ROUTES)]
    tmin, tmax = [(1, 2), (0.5, 2), (-0.5, 2.5)][rng.integers(3)]
    data = {"band": [8, 30], "window": [None, 0.5][seed // len(ROUTES)]}
    old, labels = recording(seed)
    given = by_route(first, old, tmin, tmax, tmp_path)
    if first in ("file", "raw", "arrays"):
        data |= {"tmin": tmin, "tmax": tmax}
    if "file" in first:
        data["path"], given = given, None
    elif first == "arrays":
        given = {"X": given, "y": labels, "sfreq": 128, "ch_names": NAMES}
    decoder = trained(given, {"data": data})

    new, labels = recording(100 + seed)
    expected = quietly(decoder.predict_proba, new)
    assert (quietly(decoder.predict, new) == labels).mean() > 0.9
    for route in ROUTES:
        names, sfreq = [*rng.permutation([*NAMES, "Oz"]).tolist()], rng.choice([100, 128, 250])
        other, margin = recording(100 + seed, sfreq=sfreq, names=names)[0], rng.choice([0, 0.5])
        other.rename_channels(str.upper)
        if route == "arrays":
            other, margin = new, 0
        x = by_route(route, other, tmin - margin, tmax + margin, tmp_path)
        if route == "arrays" and first == "trials":
            assert "another unit" in heard(decoder.predict, x)[1]
            x = 1e6 * x
        elif route == "arrays" and "epochs" in first:
            x = epochs_of(new, tmin, tmax).get_data(verbose="error")
        np.testing.assert_allclose(quietly(decoder.predict_proba, x), expected, atol=0.06)


@pytest.fixture(scope="module")
def decoder():
    return trained(recording(0)[0], SPAN, BAND)


@pytest.mark.parametrize("window", [None, 0.5])
def test_epochs_of_another_span_are_refused(window):
    decoder, new = trained(recording(0)[0], SPAN, {"data.window": window}), recording(1)[0]
    for tmin in (0, 0.5, 2):
        with pytest.raises(eegdl.InputError, match="decoder reads 1 to 2 s"):
            decoder.predict(epochs_of(new, tmin, tmin + 1))
    right = epochs_of(new, preload=True)
    found, said = heard(decoder.predict_proba, mne.EpochsArray(right.get_data(), new.info))
    assert "only a default" in said
    np.testing.assert_allclose(found, decoder.predict_proba(right))


def test_arrays_that_gave_no_start_are_not_taken_to_start_at_the_cue():
    raw, labels = recording(0)
    arrays = {"X": epochs_of(raw).get_data(), "y": labels, "sfreq": 128, "ch_names": NAMES}
    decoder = trained(arrays)
    for x in (raw, epochs_of(raw, 0, 3)):
        assert "did not say when they start" in heard(decoder.predict, x)[1]
    quietly(decoder.predict, arrays["X"])


def test_the_time_axis_of_a_file_is_followed(tmp_path):
    decoder, (new, labels) = trained(epochs_of(recording(0)[0]), BAND), recording(1)
    epochs = epochs_of(new, -1, 2.5, preload=True)
    np.savez(tmp_path / "a.npz", X=epochs.get_data(), times=epochs.times, sfreq=128, ch_names=NAMES)
    assert (quietly(decoder.predict, tmp_path / "a.npz") == labels).all()


def test_an_array_in_doubtful_order_is_read_as_the_files_and_warned_of():
    raw, labels = recording(0)
    decoder = trained(raw, SPAN, {"data.channels": NAMES[::-1]})
    found, said = heard(decoder.predict, epochs_of(raw).get_data())
    assert (found == labels).all() and "decoder.ch_names (Pz, C4, Cz, C3)" in said


def test_lists_tensors_and_tables_are_read_alike(decoder):
    epochs = epochs_of(recording(1)[0], preload=True)[:3]
    X, expected = epochs.get_data(), decoder.predict_proba(epochs)
    singles = [epochs[i] for i in range(3)]
    for x in (X.tolist(), list(X), torch.tensor(X, requires_grad=True), singles):
        np.testing.assert_allclose(quietly(decoder.predict_proba, x), expected, atol=1e-5)
    table = pd.DataFrame(X[0], index=NAMES).iloc[::-1]
    for x in (table, table.T):
        np.testing.assert_allclose(quietly(decoder.predict_proba, x), expected[:1], atol=1e-5)
    for x, cause in ((["a.edf"], "one at a time"), (X * 1j, "complex"), ((X, [0] * 3), "X alone")):
        with pytest.raises(eegdl.InputError, match=cause):
            decoder.predict(x)


def test_columns_of_features_are_matched_by_name():
    X = np.random.default_rng(0).normal(size=(40, 3))
    arrays = {"X": X, "y": X[:, 1] > 0, "feature_names": ["p", "q", "r"]}
    decoder, table = trained(arrays, {"model.name": "svm"}), pd.DataFrame(X, columns=list("PQR"))
    expected = quietly(decoder.predict_proba, X)
    np.testing.assert_allclose(quietly(decoder.predict_proba, table[list("RPQ")]), expected)
    with pytest.raises(eegdl.InputError, match="reads p, q, r"):
        decoder.predict(table.rename(columns={"Q": "s"}))
    assert "read in order" in heard(decoder.predict, table.set_axis(list("abc"), axis=1))[1]
    assert "values of q lie far" in heard(decoder.predict, X + np.array([0, 50, 0]))[1]


def test_data_that_cannot_hold_the_band_are_refused_or_warned_of(decoder):
    new = recording(1)[0]
    with pytest.raises(eegdl.InputError, match="nothing above 20 Hz"):
        decoder.predict(new.copy().resample(40))
    with pytest.raises(eegdl.InputError, match="given as 1 to 6 Hz"):
        decoder.predict(new.copy().filter(1, 6))
    assert "given as 0 to 18 Hz" in heard(decoder.predict, new.copy().filter(None, 18))[1]
    quietly(decoder.predict, new.copy().filter(1, 40))


def test_what_was_done_to_the_training_data_beforehand_is_asked_for():
    old, new = recording(0)[0], recording(1)[0]
    filtered = trained(epochs_of(old.copy().filter(8, 14)))
    assert "came filtered to 8 to 14 Hz" in heard(filtered.predict, new)[1]
    quietly(filtered.predict, new.copy().filter(8, 14))
    averaged = trained(epochs_of(old.copy().set_eeg_reference()))
    assert "re-referenced" in heard(averaged.predict, new)[1]
    assert "average reference" in heard(averaged.predict, epochs_of(new).get_data())[1]


def test_the_baseline_of_training_epochs_is_repeated():
    old, new = (recording(seed)[0].apply_function(lambda x: x + 3e-4) for seed in (0, 1))
    decoder = trained(epochs_of(old, -0.5, 2, (None, 0)), {"model.name": "mlp"})
    expected = quietly(decoder.preprocess, epochs_of(new, -0.5, 2, (None, 0)))
    np.testing.assert_allclose(quietly(decoder.preprocess, new), expected, rtol=1e-3)
    plain = trained(epochs_of(old, -0.5, 2))
    assert "baseline=None" in heard(plain.predict, epochs_of(new, -0.5, 2, (None, 0)))[1]


@pytest.mark.parametrize(
    "labels",
    [[1, 2], ["13", "17"], [False, True], [8.5, 10.0], np.float32([8.1, 9.3]), [b"a", b"b"]],
    ids=str,
)
def test_labels_come_back_as_they_were_given(labels):
    raw, names = recording(0)
    epochs, y = epochs_of(raw, preload=True), np.array(labels)[(names == "right").astype(int)]
    X, epochs.metadata = epochs.get_data(), pd.DataFrame({"answer": y})
    for given, data in (
        ((X, y), {"sfreq": 128}),
        (eegdl.Trials.from_arrays(X, y, 128), {}),
        (epochs, {"variables": {"y": "answer"}}),
    ):
        decoder = trained(given, {"data": data})
        assert (decoder.predict(X) == y).all() and (decoder.predict_table(X).predicted == y).all()
    assert (decoder.explain(X[:2], target=y[:2]).target == y[:2]).all()


def test_a_decoder_shows_what_it_reads(decoder):
    for shown in (repr(decoder), decoder._repr_html_()):
        for fact in ("C3, Cz, C4, Pz", "1 to 2 s at 128 Hz", "8 to 30 Hz", "left, right (str)"):
            assert fact in shown
        assert "usual range" in shown and "subjects" in shown


@pytest.mark.parametrize("sfreq", [64, 100, 256, 1000])
def test_the_extra_sample_of_mne_is_allowed_for_at_any_rate(sfreq):
    decoder, (new, labels) = trained(epochs_of(recording(0)[0]), BAND), recording(1)
    new.resample(sfreq)
    for x in (new, epochs_of(new), epochs_of(new, 1, 2 - 1 / sfreq)):
        assert (quietly(decoder.predict, x) == labels).all()
