import subprocess
import sys
import tracemalloc
import zipfile

import mne
import numpy as np
import pytest
from data.writers import load, microvolts, noted, refusal, save, take
from numpy.testing import assert_allclose, assert_array_equal

from eegdl.data import DataSettings, as_trials, load_trials, memory
from eegdl.data.load import load_for_prediction
from eegdl.data.pattern import Pattern
from eegdl.errors import InputError

X = np.random.default_rng(0).normal(0, 20, (12, 3, 100))
ARRAYS = {
    "X": X,
    "y": np.array([10, 2, 7] * 4),
    "sfreq": 100,
    "ch_names": ["c3..", "EEG CZ", "C4"],
    "subject": np.repeat([1, 2], 6),
}


def npz(tmp_path, **changes):
    np.savez(tmp_path / "a.npz", **{k: v for k, v in (ARRAYS | changes).items() if v is not None})
    return tmp_path / "a.npz"


def test_arrays_keep_their_row_numbers_when_picked(tmp_path):
    trials = load(
        npz(tmp_path),
        classes={"b": "10", "a": ["2"]},
        subjects=["02"],
        channels=["C4", "C3"],
        tmin=0.25,
        tmax=0.75,
        frequencies=[9, 8],
    )
    assert trials.trial.tolist() == [6, 7, 9, 10]
    assert (trials.classes, trials.y.tolist()) == (("b", "a"), [0, 1, 0, 1])
    assert_allclose(trials.X, X[[6, 7, 9, 10]][:, [2, 0], 25:75], 1e-6)
    assert (trials.tmin, trials.frequencies) == (0.25, {"b": 9, "a": 8})
    layout = trials.file_layout
    assert (layout.ch_names, layout.n_times, layout.tmin) == (("C3", "Cz", "C4"), 100, 0)
    assert noted(trials, "Dropped 2 trials whose label is not in data.classes")


def test_classes_are_in_natural_order_and_nothing_is_filtered(tmp_path):
    trials = load(npz(tmp_path), band=[8, 30], resample=50, window=0.5)
    assert trials.classes == ("2", "7", "10")
    assert_array_equal(trials.X, X.astype(np.float32))


@pytest.mark.parametrize(("scale", "unit"), [(1e-6, "V"), (1, "uV"), (1e-3, None)])
def test_the_unit_is_told_by_amplitude(tmp_path, scale, unit):
    assert load(npz(tmp_path, X=X * scale)).unit == unit
    assert load(npz(tmp_path, X=X * scale), unit="mV").unit == (unit or "mV")


def with_nan():
    spoiled = X.copy()
    spoiled[7, 1, 50] = np.nan
    return spoiled


@pytest.mark.parametrize(
    ("changes", "settings", "cause"),
    [
        ({"X": with_nan()}, {"subjects": ["2"]}, "trial 7 (counting from 0), channel Cz"),
        ({"X": X * 1e300}, {}, "infinite"),
        ({"X": X * 0}, {}, "flat"),
        ({"X": None}, {}, "no X"),
        ({"X": X[:, 0]}, {}, "shape"),
        ({"X": X.transpose(0, 2, 1)}, {}, "data.axes"),
        ({"y": None}, {}, "no events or labels"),
        ({"y": np.ones(12)}, {}, "only one class"),
        ({"y": np.ones(11)}, {}, "12 trials"),
        ({"y": np.array(["a", "b"] * 6, dtype=object)}, {}, "pickled"),
        ({"sfreq": None}, {}, "data.sfreq"),
        ({"sfreq": 0}, {}, "positive"),
        ({"ch_names": ["C3", "c3", "C4"]}, {}, "repeated"),
        ({}, {"sfreq": 250}, "data.resample"),
        ({}, {"channels": ["Oz"]}, "Oz missing"),
        ({}, {"subjects": ["3"]}, "Valid choices: 1, 2"),
        ({}, {"tmax": 2}, "from 0 to 1 s"),
        ({}, {"classes": {"a": "T1", "b": "T2"}}, "'2' (4), '7' (4), '10' (4)"),
        ({}, {"classes": {"a": "2", "b": "T2"}}, "'b' (T2) has no trials"),
        ({}, {"pattern": "{subject}.edf"}, "matches data.pattern"),
    ],
)
def test_bad_arrays_are_refused_with_cause_and_file(tmp_path, changes, settings, cause):
    message = refusal(npz(tmp_path, **changes), **settings)
    assert cause in message
    assert "a.npz" in message


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tmin": 1, "tmax": 0.5}, "later than"),
        ({"tmax": 1e300}, "limit"),
        ({"window": 0}, "positive"),
        ({"tmax": float("nan")}, "number"),
        ({"dataset": "physionett"}, "Did you mean 'physionet'"),
        ({"args": {"n_subjects": 2}}, "data.args"),
        ({"pattern": "{subjct}.npz"}, "{subject}"),
        ({"variables": {"signal": "X"}}, "data.variables"),
        ({"classes": {"a": "2", "b": ["7", "2"]}}, "both 'a' and 'b'"),
        ({"frequencies": [8, 9]}, "3 classes"),
        ({"frequencies": {"8Hz": 8}}, "Valid choices: 2, 7, 10"),
        ({"subjects": []}, "one name or more"),
    ],
)
def test_bad_settings_are_refused(tmp_path, settings, cause):
    assert cause in refusal(npz(tmp_path), **settings)


def test_missing_paths_are_refused(tmp_path):
    assert "no file or folder" in refusal(tmp_path / "absent")
    assert "no recordings" in refusal(tmp_path)
    with pytest.raises(InputError, match=r"Set data\.path"):
        load_trials(DataSettings(pattern="{subject}.edf"))


def test_a_header_that_claims_terabytes_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("X.npy", "w") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 64, 10**4)}
        np.lib.format.write_array_header_1_0(stream, header)
    assert "GB of memory" in refusal(tmp_path)


def test_too_many_trials_are_refused_before_they_are_read(tmp_path, monkeypatch):
    save(tmp_path / "a.edf", take())
    monkeypatch.setattr(memory, "memory_limit", lambda: 15_000)
    assert "data.subjects" in refusal(tmp_path, tmax=1)


@pytest.mark.parametrize("settings", [{}, {"tmin": 0.1, "channels": ["Ch2", "Ch1", "Ch5"]}])
def test_arrays_load_within_twice_their_size(tmp_path, settings):
    big = np.random.default_rng(0).standard_normal((1000, 16, 320), dtype=np.float32)
    np.savez(tmp_path / "a.npz", X=big, y=np.arange(1000) % 2, sfreq=160)
    tracemalloc.start()
    load(tmp_path, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.2 * big.nbytes


def test_arrays_load_without_heavy_imports(tmp_path):
    script = (
        "import sys; from eegdl.data import DataSettings, load_trials;"
        "load_trials(DataSettings(path=sys.argv[1]));"
        "assert not {'mne', 'torch', 'pandas', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, npz(tmp_path)], check=True)


def test_the_simulators_take_seed_arguments_and_selection():
    settings = DataSettings(args={"n_subjects": 2}, channels=["C4", "C3"], tmin=1, tmax=2)
    first, again, other = (load_trials(settings, seed=seed) for seed in (1, 1, 2))
    assert first.simulated
    assert (first.ch_names, first.duration, len(set(first.subject))) == (("C4", "C3"), 1, 2)
    assert_array_equal(first.X, again.X)
    assert not np.array_equal(first.X, other.X)
    ssvep = load_trials(DataSettings(dataset="simulated-ssvep", frequencies=[9, 12]))
    assert list(ssvep.frequencies.values()) == [9, 12]


@pytest.mark.parametrize(
    ("pattern", "path", "fields"),
    [
        ("{subject}/{subject}R{run}.edf", "S1/S1R04.EDF", {"subject": "S1", "run": "04"}),
        ("{subject}/{subject}R{run}.edf", "S1/S2R04.edf", None),
        ("A{subject:2}{session}.gdf", "x/A01T.gdf", {"subject": "01", "session": "T"}),
        ("{label}/rec-[1] *.csv", "é/rec-[1] b.csv", {"label": "é"}),
        ("p{subject}/**/*.edf", "p3/a/b/c.edf", {"subject": "3"}),
        ("café\\{run}.edf", "cafe\u0301/2.edf", {"run": "2"}),
        ("s{subject}.mat", "labels1.mat", None),
    ],
)
def test_patterns(tmp_path, pattern, path, fields):
    assert Pattern(pattern).match(tmp_path / path) == fields


@pytest.mark.parametrize(
    ("names", "groups"),
    [
        (["S10R1", "S2R2", "S2R10"], [("S2", "1", "2"), ("S2", "1", "10"), ("S10", "1", "1")]),
        (["bob/x", "ann/y", "ann/x"], [("ann", "1", "1"), ("ann", "1", "2"), ("bob", "1", "1")]),
        (["day2/x", "day1/x"], [("1", "1", "1"), ("1", "2", "1")]),
        (["P300_p1", "P300_p2"], [("p1", "1", "1"), ("p2", "1", "1")]),
        (["morning", "evening"], [("1", "1", "1"), ("1", "1", "2")]),
    ],
)
def test_without_a_pattern_groups_are_guessed_and_noted(tmp_path, names, groups):
    for name in names:
        save(tmp_path / f"{name}.npz", take())
    (tmp_path / "notes.txt").write_text("recorded on a Monday")
    (tmp_path / "._S1R1.npz").write_text("left by macOS")
    trials = load(tmp_path, tmax=1)
    assert list(zip(trials.subject, trials.session, trials.run, strict=True))[::6] == groups
    assert trials.trial.tolist() == list(range(6 * len(names)))
    assert noted(trials, "With no data.pattern")
    assert noted(trials, "notes.txt")


def test_a_code_can_mean_other_classes_in_other_runs(tmp_path):
    for run in ("04", "06", "08"):
        save(tmp_path / f"r{run}.npz", take())
    classes = {"left": "1@4+8", "fists": "1@6", "other": "2"}
    trials = load(tmp_path, pattern="r{run}.npz", classes=classes, tmax=1)
    assert trials.labels[::6].tolist() == ["left", "fists", "left"]


@pytest.mark.parametrize(
    ("window", "stride", "onsets", "duration"),
    [
        (None, None, [1], 12),
        (4, None, [1, 5, 9], 4),
        (2, 5, [1, 6, 11], 2),
        (2, 0.75, [1, 4.5, 8], 3.5),
        (0.6, 0.2, np.arange(1, 12, 1.2), 1.2),
    ],
)
def test_recordings_labelled_by_name_are_cut_without_overlap(
    tmp_path, window, stride, onsets, duration
):
    written = take()
    for label in ("rest", "task", "other"):
        save(tmp_path / f"p1_{label}.npz", written)
    trials = load(
        tmp_path,
        pattern="p{subject}_{label}.npz",
        classes={"calm": "rest", "busy": "task"},
        tmin=1,
        tmax=13,
        window=window,
        stride=stride,
    )
    assert trials.labels.tolist() == ["calm"] * len(onsets) + ["busy"] * len(onsets)
    assert_allclose(trials.onset, [*onsets, *onsets])
    start = round(onsets[-1] * 100)
    assert_allclose(trials.X[-1], written.signal[:, start : start + round(duration * 100)], 1e-6)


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
    trials = load_for_prediction(npz(tmp_path, y=y), TRAINING, duration=1)
    assert (trials.y.tolist(), trials.tmin) == ([expected] * 12, 0.25)
    assert_allclose(trials.X, X[:, [2, 0]], 1e-6)
