import json
from dataclasses import replace

import mne
import numpy as np
import pytest
import yaml
from data.writers import save, take

from eegdl.data import DataSettings, load_trials
from eegdl.data.inspection.overview import inspect_path


def printed_config(inspection):
    text = inspection.as_text()
    assert text.endswith("eegdl train --config starter.yaml")
    return yaml.safe_load(text.partition("starter.yaml:")[2].partition("Then run:")[0])


def test_the_facts_of_one_file(tmp_path):
    path = save(tmp_path / "a.edf", take(names=["C3..", "EEG Cz", "ECG"]))
    facts = json.loads(json.dumps(inspect_path(path).as_json(), allow_nan=False))
    assert (facts["n_channels"], facts["ch_names"]) == (3, ["C3..", "EEG Cz", "ECG"])
    assert (facts["sfreq"], facts["duration"], facts["events"]) == (100, 14, {"1": 3, "2": 3})
    assert facts["amplitude"] == pytest.approx(20e-6 * (44 / 50) ** 0.5, rel=0.05)


def test_the_printed_config_loads_the_classes_and_not_the_other_marks(tmp_path):
    for seed in range(3):
        raw = take(seed).raw("0{}")
        raw.annotations.append([0.1, *np.arange(0.5, 12, 2)], 0, ["start"] + ["fixation"] * 6)
        (tmp_path / f"s{seed}: é [x]").mkdir()
        raw.save(tmp_path / f"s{seed}: é [x]" / "a_raw.fif")
    config = printed_config(inspect_path(tmp_path))
    trials = load_trials(DataSettings(**config["data"]))
    assert (trials.classes, len(trials), config["split"]["scheme"]) == (("01", "02"), 18, "subject")
    assert 1.7 <= trials.duration <= 2


@pytest.mark.parametrize(
    "template",
    ["P{s}_{c}.npz", "{c}/sub-{s}.npz", "S{s}/S{s} {c} run1.npz", "sub-{s}_task-{c}.npz"],
)
def test_labels_in_file_names_are_found(tmp_path, template):
    silent = replace(take(), samples=np.zeros(0, dtype=int), codes=np.zeros(0, dtype=int))
    for subject in (1, 2):
        for label in ("rest", "count", "read"):
            save(tmp_path / template.format(s=subject, c=label), silent)
    trials = load_trials(DataSettings(**printed_config(inspect_path(tmp_path))["data"]))
    assert (trials.classes, len(set(trials.subject))) == (("count", "read", "rest"), 2)


def test_what_looks_wrong_is_said(tmp_path):
    spoiled = take(1, sfreq=128, names=["C3", "Cz", "C4", "Pz", "E7"])
    spoiled.signal[0] = 0
    spoiled.signal[1] = np.nan
    spoiled.signal[2] *= 100
    save(tmp_path / "a.fif", take())
    save(tmp_path / "b.fif", take())
    save(tmp_path / "c.fif", spoiled)
    (tmp_path / "d.edf").touch()
    inspection = inspect_path(tmp_path)
    problems = " ".join(inspection.problems)
    for words in (
        "b.fif holds the same samples as a.fif",
        "Flat channels: C3 (in c.fif)",
        "NaN: Cz",
        "as large as most: C4",
        "no scalp maps: E7",
        "100 Hz, 128 Hz",
        "d.edf is empty",
    ):
        assert words in problems
    assert "does not run yet" in inspection.as_text()


def test_names_carry_no_control_codes_to_the_terminal(tmp_path):
    take().raw("\x1b[2J{}").rename_channels({"C3": "\x1b[31m"}).save(tmp_path / "a_raw.fif")
    assert "\x1b" not in inspect_path(tmp_path).as_text()


def flashes(step, shares=(5, 1), n_selections=8):
    """(onset, code) of a speller's flashes, ten rounds a selection, and each selection's span."""
    rng, events, spans = np.random.default_rng(0), [], []
    one_round = np.repeat([f"S{i}" for i in range(len(shares))], shares)
    for _ in range(n_selections):
        codes = np.concatenate([rng.permutation(one_round) for _ in range(10)])
        onsets = (spans[-1][1] if spans else 0) + 4 + step * np.arange(len(codes))
        events += zip(onsets, codes, strict=True)
        spans.append((onsets[0], onsets[-1]))
    return events, spans


def starter_for(events, path):
    onsets, codes = zip(*sorted(events), strict=True)
    signal = np.random.default_rng(0).normal(0, 1e-5, (2, round(200 * (onsets[-1] + 5))))
    raw = mne.io.RawArray(signal, mne.create_info(["Cz", "Pz"], 200, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(onsets, 0, codes)).save(path / "a_raw.fif", verbose="error")
    inspection = inspect_path(path)
    return printed_config(inspection)["data"], " ".join(inspection.outcome)


OTHER_MARKS = {
    "none": lambda events, spans: [],
    "pauses": lambda events, spans: [
        mark for first, last in spans for mark in ((first - 1, "begin"), (last + 1, "end"))
    ],
    "ends": lambda events, spans: [(onset + 0.075, "off") for onset, _ in events],
    "presses": lambda events, spans: [(t + 0.37, "key") for t, code in events if code == "S1"],
    "rows": lambda events, spans: [(t, f"row{i % 12}") for i, (t, _) in enumerate(events)],
}


@pytest.mark.parametrize(
    ("step", "shares", "marks"),
    [(0.15, (5, 1), marks) for marks in OTHER_MARKS]
    + [(0.6, (8, 1, 1), "pauses"), (0.15, (19, 1), "ends"), (0.2, (1,) * 12, "pauses")],
)
def test_a_stream_of_flashes_is_cut_for_an_evoked_response(tmp_path, step, shares, marks):
    events, spans = flashes(step, shares, 3)
    data, said = starter_for(events + OTHER_MARKS[marks](events, spans), tmp_path)
    assert list(data["classes"]) == [f"S{i}" for i in range(len(shares))]
    assert (data["tmin"], data["tmax"], data["band"], data["resample"]) == (0, 0.8, [1, 30], 128)
    assert f"gives {len(events)} trials" in said and f"about {step} s apart" in said


@pytest.mark.parametrize("marks", ["pulses", "fixation", "states"])
def test_other_dense_marks_are_no_stream(tmp_path, marks):
    sides = np.random.default_rng(0).permutation(["left", "right"] * 10)
    cues = [(2 + 4.13 * i, side) for i, side in enumerate(sides)]
    events = {
        "pulses": cues + [(t, "sync") for t in np.arange(0, 85, 0.5)],
        "fixation": cues + [(t - 0.5, "cross") for t, _ in cues],
        "states": [(t, ("left", "right")[int(t // 20) % 2]) for t in np.arange(0, 80, 0.5)],
    }
    data, said = starter_for(events[marks], tmp_path)
    assert (list(data["classes"]), data["band"]) == (["left", "right"], [1, 40])
    assert "evoked" not in said


def test_long_blocks_are_used_whole_and_the_model_is_left_open(tmp_path):
    X = np.random.default_rng(0).normal(0, 1e-5, (2, 64 * 124))
    raw = mne.io.RawArray(X, mne.create_info(["C3", "C4"], 64, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(2 + 30 * np.arange(4), 30, ["rest", "task"] * 2))
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    config = printed_config(inspect_path(tmp_path))
    assert load_trials(DataSettings(**config["data"])).duration == 30
    assert config["data"]["window"] == 4 and "model" not in config
