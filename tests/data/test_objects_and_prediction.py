import mne
import numpy as np
import pytest
from data.writers import microvolts, save, take
from numpy.testing import assert_allclose

from eegdl.data import DataSettings, as_trials
from eegdl.data.load import load_for_prediction
from eegdl.errors import InputError


def test_python_objects_give_the_same_trials():
    written = take()
    raw, expected = written.raw(), written.trials(-0.2, 1)
    epochs = mne.Epochs(raw, tmin=-0.5, tmax=1.5, baseline=None, verbose="ERROR")
    cut = DataSettings(tmin=-0.2, tmax=1)
    for trials in (
        as_trials(raw, cut),
        as_trials(epochs, cut),
        as_trials(as_trials(epochs), cut),
        as_trials((expected, written.codes), DataSettings(sfreq=100)),
        as_trials({"X": expected, "y": written.codes, "sfreq": 100}),
    ):
        assert_allclose(microvolts(trials), expected, atol=1e-4)
        assert trials.labels.tolist() == ["1", "2"] * 3
    assert as_trials(expected, DataSettings(sfreq=100)).y.tolist() == [-1] * 6
    with pytest.raises(InputError, match=r"mne\.Epochs"):
        as_trials("a.edf")


@pytest.mark.parametrize("use_mne_epochs", [False, True])
def test_braindecode_windows_of_one_trial_stay_together(use_mne_epochs):
    from braindecode.datasets import BaseConcatDataset, RawDataset
    from braindecode.preprocessing import create_windows_from_events

    raws = [take(seed).raw() for seed in (0, 1)]
    for raw in raws:
        raw.annotations.set_durations(1.0)
    windows = create_windows_from_events(
        BaseConcatDataset([RawDataset(raw, {"subject": i + 3}) for i, raw in enumerate(raws)]),
        window_size_samples=50,
        window_stride_samples=50,
        use_mne_epochs=use_mne_epochs,
    )
    trials = as_trials(windows)
    assert trials.trial.tolist() == np.repeat(range(12), 2).tolist()
    assert trials.subject.tolist() == ["3"] * 12 + ["4"] * 12
    assert trials.y.tolist() == [0, 0, 1, 1] * 6
    assert_allclose(microvolts(trials)[13::2], take(1).trials(0.5, 1), atol=1e-4)


TRAINING = DataSettings(
    pattern="{subject}/R{run}.fif",
    classes={"left": "1@4", "right": "2@4"},
    subjects=["S1"],
    runs=["4"],
    channels=["C4", "C3"],
    tmin=0.25,
    tmax=1.25,
    sfreq=250,
)


@pytest.mark.parametrize(
    ("name", "subject", "y"),
    [("S9/R4.fif", "S9", [0, 1] * 3), ("S9/R6.fif", "S9", [-1] * 6), ("new.edf", "1", [-1] * 6)],
)
def test_prediction_cuts_at_events_of_any_subject_and_run(tmp_path, name, subject, y):
    written = take()
    trials = load_for_prediction(save(tmp_path / name, written), TRAINING, duration=1)
    assert (trials.subject[0], trials.y.tolist(), trials.classes) == (subject, y, ("left", "right"))
    assert_allclose(microvolts(trials), written.trials(0.25, 1.25)[:, [2, 0]], atol=4e-3)


@pytest.mark.parametrize(("text", "stride", "step"), [("{}", 0.3, 0.3), ("other{}", None, 1)])
def test_prediction_slides_over_a_recording(text, stride, step):
    written = take()
    trials = load_for_prediction(written.raw(text), TRAINING, duration=1, stride=stride)
    assert_allclose(trials.onset, np.arange(0, 13.001, step))
    start = round(3 * step * 100)
    assert_allclose(microvolts(trials)[3], written.signal[[2, 0], start : start + 100], atol=1e-4)
    assert (set(trials.y), trials.tmin) == ({-1}, 0.25)
    with pytest.raises(InputError, match="lasts 14 s"):
        load_for_prediction(written.raw(text), TRAINING, duration=20, stride=1)


@pytest.mark.parametrize(("y", "expected"), [(None, -1), (np.array(["right"] * 12), 1)])
def test_prediction_takes_cut_arrays_with_no_label_or_one(tmp_path, y, expected):
    X, labels = take(n_events=12).trials(), {} if y is None else {"y": y}
    np.savez(tmp_path / "a.npz", X=X, sfreq=100, ch_names=take().names, **labels)
    trials = load_for_prediction(tmp_path / "a.npz", TRAINING, duration=1)
    assert (trials.y.tolist(), trials.tmin) == ([expected] * 12, 0.25)
    assert_allclose(trials.X, X[:, [2, 0]], 1e-6)
