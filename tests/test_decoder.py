import pickle
import warnings
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import CHANNELS, first_decoder, planted
from scipy.signal import resample_poly

import eegdl
from eegdl.errors import InputWarning

TRIALS = replace(planted(96, amplitude=4), unit="uV")
LEARNT = {"trainer.max_epochs": 25, "data.band": [4, 20]}


@pytest.fixture(scope="module")
def decoder():
    return first_decoder(TRIALS, LEARNT)[0]


def test_epochs_are_matched_by_name_rate_unit_and_time(decoder):
    X = np.pad(resample_poly(TRIALS.X[:8], 2, 1, axis=2), [(0, 0), (0, 1), (64, 1)], mode="wrap")[
        :, ::-1
    ]
    info = mne.create_info(["O1", *(f"EEG {name.upper()}" for name in CHANNELS[::-1])], 128, "eeg")
    epochs = mne.EpochsArray(1e-6 * X, info, tmin=-0.5, verbose="error")
    np.testing.assert_allclose(
        decoder.predict_proba(epochs), decoder.predict_proba(TRIALS.X[:8]), atol=0.02
    )
    with pytest.raises(eegdl.InputError, match="C3"):
        decoder.predict(epochs.drop_channels(["EEG C3", "EEG C4"]))


def test_it_slides_over_a_recording(decoder):
    signal = np.concatenate(TRIALS.X[:6], axis=1)
    raw = mne.io.RawArray(1e-6 * signal, mne.create_info(CHANNELS, 64, "eeg"), verbose="error")
    table = decoder.predict_table(raw, stride=1)
    assert table.onset.tolist() == list(range(11))
    np.testing.assert_allclose(
        table.p_on[::2], decoder.predict_proba(TRIALS.X[:6])[:, 1], atol=1e-4
    )


def test_windows_are_reproduced_one_by_one_and_averaged_for_a_trial():
    decoder, results = first_decoder(
        TRIALS, {"data": {"band": [4, 20], "window": 1, "stride": 0.5, "resample": 50}}
    )
    # A window alone lacks the samples that surrounded it in its trial.
    np.testing.assert_allclose(
        decoder.predict_proba(TRIALS.X[1, :, 32:96])[0], results.probabilities[4], atol=0.005
    )
    table = decoder.predict_table(TRIALS.X[:48])
    np.testing.assert_allclose(table.p_on, results.probabilities[:, 1], atol=1e-6)
    expected = results.probabilities.reshape(48, 3, 2).mean(1)
    np.testing.assert_allclose(decoder.predict_proba(TRIALS.X[:48]), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.zeros((2, 5, 128)), "has 5 channels"),
        (np.zeros((2, 6, 100)), "needs 128"),
        (np.full((1, 6, 128), np.nan), "NaN"),
        (np.zeros(3), "Expected"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(decoder, x, message):
    with pytest.raises(eegdl.InputError, match=message):
        decoder.predict(x)


def test_another_unit_is_pointed_out(decoder):
    with pytest.warns(InputWarning, match="another unit"):
        decoder.predict(1e-6 * TRIALS.X)


@pytest.mark.parametrize("method", ["zscore", "euclidean"])
def test_calibration_normalises_a_new_subject(method, tmp_path):
    trials = planted(subjects=3, amplitude=4)
    settings = {"norm": {"scope": "subject", "method": method}, "split.scheme": "subject", **LEARNT}
    decoder, results = first_decoder(trials, settings)
    X = trials.X[:48]
    np.testing.assert_allclose(
        decoder.predict_proba(X, subject="s1"), results.probabilities, atol=1e-6
    )
    with pytest.warns(InputWarning, match="calibrate"):
        uncalibrated = decoder.predict_proba(9 * X)
    assert not np.allclose(uncalibrated, results.probabilities, atol=0.1)
    decoder.calibrate(9 * X).save(tmp_path / "new.ckpt")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_allclose(
            eegdl.load(tmp_path / "new.ckpt").predict_proba(9 * X[:5]),
            results.probabilities[:5],
            atol=1e-4,
        )
    np.testing.assert_allclose(
        decoder.predict_proba(X, subject="s1"), results.probabilities, atol=1e-6
    )


def test_an_explanation_adds_up_to_the_log_odds(decoder):
    explanation = decoder.explain(TRIALS.X[:10], target="on")
    log_odds = np.diff(np.log(decoder.predict_proba(TRIALS.X[:10])))[:, 0]
    assert np.ptp(log_odds - explanation.values.sum((1, 2))) < 1e-3
    for unit in ("channel", "time", "band"):
        np.testing.assert_allclose(
            explanation.by(unit).sum(axis=1), explanation.values.sum((1, 2)), atol=1e-4
        )
        assert explanation.plot(unit).axes
    assert (
        explanation.by("channel").iloc[1::2].mean().idxmax() == "C3"
        and "<img" in explanation._repr_html_()
    )
    with torch.inference_mode():
        np.testing.assert_allclose(
            decoder.explain(TRIALS.X[:10], target="on").values, explanation.values
        )


class _Runs:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_damaged_and_foreign_checkpoints_are_refused(decoder, tmp_path):
    decoder.save(path := tmp_path / "model.ckpt")
    whole, content = path.read_bytes(), torch.load(path, weights_only=True)
    start = whole.index(content["state_dict"]["network.front.spatial"].numpy().tobytes())
    flipped = whole[:start] + bytes([whole[start] ^ 1]) + whole[start + 1 :]
    for damaged in (b"", whole[: len(whole) // 2], flipped, pickle.dumps(_Runs(tmp_path / "ran"))):
        path.write_bytes(damaged)
        with pytest.raises(eegdl.InputError, match="damaged"):
            eegdl.load(path)
    renamed = {**content["plan"], "model": {**content["plan"]["model"], "name": "os:system"}}
    for foreign, message in (
        ({**content, "extra": _Runs(tmp_path / "ran")}, "running code"),
        ({"state_dict": {}}, "not an eegdl checkpoint"),
        ({**content, "format": 99}, "upgrade"),
        ({**content, "plan": renamed}, "Unknown model"),
    ):
        torch.save(foreign, path)
        with pytest.raises(eegdl.InputError, match=message):
            eegdl.load(path)
    assert not (tmp_path / "ran").exists()


@pytest.fixture(scope="module")
def by_subject():
    trials = planted(subjects=2)
    numbered = replace(
        trials,
        subject=np.repeat(["01", "1b"], 48),
        X=trials.X * np.repeat([1, 9], 48)[:, None, None],
    )
    return first_decoder(
        numbered, {"model.name": "csp-lda", "norm.scope": "subject", "split.scheme": "none"}
    )[0]


def test_data_that_name_no_subject_are_not_taken_for_subject_1(by_subject, tmp_path):
    X = planted(4).X
    np.savez(tmp_path / "new.npz", X=X, sfreq=64, ch_names=CHANNELS)
    for x in (tmp_path / "new.npz", eegdl.Trials.from_arrays(X, None, 64, CHANNELS)):
        with pytest.warns(InputWarning, match=r"not given.*\(01, 1b\)"):
            by_subject.predict(x)
    assert by_subject.transform(X, subject=1).std() == pytest.approx(1, abs=0.15)


def test_calibrating_a_named_subject_keeps_the_others(by_subject):
    X = planted().X
    both = by_subject.calibrate(3 * X, subject="new").calibrate(5 * X, subject="newer")
    for gain, subject in ((1, "01"), (3, "new"), (5, "newer"), (5, None)):
        assert both.transform(gain * X, subject=subject).std() == pytest.approx(1, abs=1e-3)


def test_epochs_of_another_stretch_of_time_are_refused(decoder):
    with pytest.raises(eegdl.InputError, match="start at -1 s, but the decoder reads 0 to 2 s"):
        decoder.predict(replace(TRIALS, tmin=-1.0))


def test_a_table_of_features_is_predicted_from_its_rows(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)), columns=["p", "q", "r"])
    table.assign(label=np.where(table.q > 0, "up", "down")).to_csv(
        tmp_path / "table.csv", index=False
    )
    decoder, results = first_decoder(
        None, {"data.path": tmp_path / "table.csv", "model.name": "svm"}
    )
    rows = table.iloc[results.rows.trial]
    for x in (rows.to_numpy(), rows[["r", "p", "q"]]):
        np.testing.assert_allclose(decoder.predict_proba(x), results.probabilities, atol=1e-5)
