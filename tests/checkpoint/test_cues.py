"""Which events of a recording get an answer, and what is said of those that do not."""

import mne
import numpy as np
import pytest
from checkpoint.recordings import BAND, NAMES, SPAN, epochs_of, heard, quietly, recording, trained

import eegdl
from eegdl.cli import main


@pytest.fixture(scope="module")
def decoder():
    return trained(recording(0)[0], SPAN, BAND)


def test_only_the_events_of_classes_are_answered(decoder):
    new, labels = recording(1)
    new.annotations.append(1 + 4 * np.arange(24), 0, "fixation")
    found, said = heard(decoder.predict, new)
    assert (found == labels).all() and "fixation" in said
    for marks in (None, mne.Annotations(0, 0, "start"), mne.Annotations([1, 5], 0, "fixation")):
        found, said = heard(decoder.predict, new.set_annotations(marks))
        assert len(found) == 100 and "a piece every 1 s" in said
    assert (quietly(decoder.predict, recording(1, codes=["Left", "RIGHT"])[0]) == labels).all()


def test_the_events_behind_renamed_classes_are_remembered():
    old, (new, labels) = recording(0, codes=["T1", "T2"])[0], recording(1, codes=["T1", "T2"])
    events = mne.events_from_annotations(old)[0]
    named = eegdl.data.DataSettings(classes={"left": "T1", "right": "T2"}, tmin=1, tmax=2)
    for given in (
        epochs_of(old, events=events, event_id={"left": 1, "right": 2}),
        eegdl.data.as_trials(old, named),
    ):
        table = quietly(trained(given).predict_table, new)
        assert (table.predicted == labels).all() and (table.true == labels).all()


def test_a_decoder_of_arrays_answers_at_every_event_and_says_so():
    raw, labels = recording(0, codes=["1", "2"])
    y = (labels == "right").astype(int)
    decoder = trained(eegdl.Trials.from_arrays(epochs_of(raw).get_data(), y, 128, NAMES, tmin=1.0))
    found, said = heard(decoder.predict, raw)
    assert (found == y).all() and "every event: 1, 2" in said


def test_dropped_cues_are_named_by_every_method(decoder, tmp_path, capsys):
    new, labels = recording(1)
    new.annotations.append(15.2, 0.3, "BAD_blink")
    new.apply_function(lambda x: np.where(np.arange(len(x)) == 128 * 23 + 9, np.nan, x), ["Cz"])
    for method in ("predict", "predict_proba", "transform", "preprocess", "calibrate", "explain"):
        said = heard(getattr(decoder, method), new)[1]
        assert "for 3 (at 14 s)" in said and "for 5 (at 22 s)" in said
    table = heard(decoder.predict_table, new)[0]
    assert len(table) == 22 and (table.predicted == labels[table.trial]).all()
    assert (table.onset == 3 + 4 * table.trial).all()
    decoder.save(tmp_path / "model.ckpt")
    new.save(tmp_path / "new_raw.fif")
    assert main(["predict", str(tmp_path / "model.ckpt"), str(tmp_path / "new_raw.fif")]) == 0
    assert capsys.readouterr().err.count("Warning: Dropped 1 trial") == 2


def test_what_epochs_mark_or_drop_is_passed_on(decoder):
    new = recording(1)[0]
    new.annotations.append(15.2, 0.3, "BAD_blink")
    assert "while loading: 3," in heard(decoder.predict, epochs_of(new))[1]
    kept = epochs_of(new, reject_by_annotation=False, preload=True)
    kept.info["bads"] = ["Pz"]
    found, said = heard(decoder.predict, kept)
    assert len(found) == 24 and "marked as bad: 3" in said and "Kept Pz" in said


def states(lengths):
    raw, onsets = recording(0)[0], np.cumsum([0, *lengths[:-1]])
    return raw.set_annotations(
        mne.Annotations(onsets, lengths, np.resize(["a", "b"], len(lengths)))
    )


def test_no_answer_reaches_past_the_end_of_a_state():
    decoder = trained(states([4] * 24), {"data.tmax": 4})
    table, said = heard(decoder.predict_table, states([4, 4, 1, 4, 4, 4]))
    assert table.onset.tolist() == [0, 4, 9, 13, 17] and "for 2 (at 8 s)" in said


def test_spans_that_were_cut_into_pieces_are_so_again():
    lengths = [8, 20, 12, 4, 16, 8, 4, 20]
    decoder = trained(states(lengths), {"data.window": 4})
    table, said = heard(decoder.predict_table, states(lengths))
    assert table.onset.tolist() == list(range(0, 92, 4)) and "pieces of 4 s" in said


def test_explaining_cut_trials_reports_how_they_were_filtered(decoder, tmp_path):
    decoder.save(tmp_path / "model.ckpt")
    epochs_of(recording(1)[0], preload=True).save(tmp_path / "new-epo.fif")
    paths = [str(tmp_path / name) for name in ("model.ckpt", "new-epo.fif")]
    assert main(["explain", *paths, "--explain.methods", "[]", "--out", str(tmp_path / "o")]) == 0
    assert "Each trial was band-pass" in (tmp_path / "o/report.html").read_text(encoding="utf-8")


def test_preprocessed_trials_are_not_filtered_again_in_silence(decoder):
    rows = eegdl.preprocess(SPAN, BAND, trials=recording(1)[0])
    assert "filtered twice" in heard(decoder.predict, rows)[1]


def test_short_labels_are_held_to_what_training_did():
    apart = recording(0)[0].set_annotations(mne.Annotations(range(0, 96, 6), 4, ["a", "b"] * 8))
    decoder = trained(apart)
    apart.annotations.duration[2] = 1
    table, said = heard(decoder.predict_table, apart)
    assert 12 not in table.onset.tolist() and "for 2 (at 12 s)" in said
    decoder = trained(states([4] * 24), {"data.tmax": 4})
    assert "past the end of their label" in heard(decoder.predict, states([2] * 12))[1]
    quietly(trained(states([2] * 24), {"data.tmax": 4}).predict, states([2] * 12))


@pytest.mark.parametrize("codes", [("left", "right"), ("7", "9")])
def test_cues_that_a_stim_channel_repeats_are_answered_once_and_quietly(codes):
    def with_stim(seed):
        raw, labels = recording(seed, codes=codes)
        line = np.zeros((1, raw.n_times))
        line[0, raw.time_as_index(raw.annotations.onset)] = np.where(labels == "left", 7, 9)
        stim = mne.io.RawArray(line, mne.create_info(["STI"], 128, "stim"), verbose=0)
        return raw.add_channels([stim], force_update_info=True), labels

    decoder, (new, labels) = trained(recording(0, codes=codes)[0], SPAN), with_stim(1)
    assert (quietly(decoder.predict_proba, new).argmax(1) == (labels == "right")).all()


def test_a_table_also_lists_the_notes_that_are_no_doubts(decoder):
    X = epochs_of(recording(1)[0]).get_data()
    table = quietly(decoder.predict_table, {"X": X, "sfreq": 128, "ch_names": NAMES, "tmin": 1})
    assert "Took the values as V" in table.attrs["notes"][0]
