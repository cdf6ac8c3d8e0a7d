"""Each guide's commands run as they are written, and lead to what the guide concludes."""

import json
from pathlib import Path

import mne
import pandas as pd
import pytest

from docs.guides.figures import commands, guide_names, run

# A fraction of the default recipes' epochs, which still learns the planted signals.
EPOCHS = {"evoked": 5, "ssvep": 12, "cohort": 4, "blocks": 5}
LESS = {"evoked": ["--data.runs", "1"], "ssvep": ["--evaluate.lengths", "[0.5]"]}
CONCLUSIONS = {}


def concludes(guide):
    return lambda check: CONCLUSIONS.setdefault(guide, check)


def metrics(name):
    return json.loads(Path("checkpoints", name, "metrics.json").read_text(encoding="utf-8"))


def top(found, unit):
    importance = found["explanations"]["deeplift"][unit]["importance"]
    return sorted(importance, key=importance.get, reverse=True)


def assert_decoded(found, model, unit, paradigm):
    assert (found["model"], found["independent_unit"], found["paradigm"]) == (model, unit, paradigm)
    assert found["p_value"] < 0.05
    # The shortened training can leave a network far behind the classical decoder.
    assert [each for each in found["warnings"] if "prefer model.name" not in each] == []


def shortened(words, guide):
    if words[1] not in ("train", "audit", "compare"):
        return words
    flags = ["--jobs", "1"]
    if "--config" not in words and "--model.name" not in words:
        flags += ["--trainer.max_epochs", str(EPOCHS.get(guide, 15)), *LESS.get(guide, [])]
        flags += ["--explain.methods", "[deeplift]", "--explain.max_trials", "100"]
    return [*words, *flags]


@pytest.mark.parametrize("guide", guide_names())
def test_a_guide_leads_to_its_conclusion(guide, tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    for words in commands(guide):
        run(shortened(words, guide))
    CONCLUSIONS[guide]()


@concludes("motor-imagery")
def _motor_imagery():
    found = metrics("imagery")
    assert_decoded(found, "powernet", "trial", "induced")
    assert set(top(found, "channel")[:2]) == {"C3", "C4"}
    cues = mne.read_annotations("simulated/motor-imagery/sub-01/ses-2_raw.fif").description
    predicted = pd.read_csv("checkpoints/imagery-final/day2.csv").predicted
    assert ((predicted == "left") == (cues == "T1")).mean() > 0.65


@concludes("evoked")
def _evoked():
    found = metrics("evoked")
    assert_decoded(found, "eegnet", "trial", "evoked")
    assert found["controls"]["classical"]["reads"] == "xdawn"
    assert (top(found, "channel")[0], top(found, "time")[0]) == ("Pz", "0.3-0.4 s")
    once, *_, often = (point["selection_accuracy"] for point in found["pooled"]["curve"])
    assert often > once + 0.2


@concludes("ssvep")
def _ssvep():
    found = metrics("ssvep")
    assert_decoded(found, "flickernet", "trial", "both")
    assert top(found, "channel")[0] == "Oz"
    fbcca, trca = pd.read_csv("checkpoints/ssvep-classical/comparison.csv").accuracy
    assert trca > fbcca + 0.2


@concludes("cohort")
def _cohort():
    found = metrics("cohort")
    assert_decoded(found, "powernet", "person", "induced")
    assert len(pd.read_csv("checkpoints/cohort/people.csv")) == 32
    assert (top(found, "channel")[0], top(found, "band")[0]) == ("Fz", "theta")


@concludes("blocks")
def _blocks():
    found = metrics("blocks")
    assert_decoded(found, "powernet", "block", "induced")
    assert (found["n_units"], len(pd.read_csv("checkpoints/blocks/predictions.csv"))) == (16, 240)
    assert (top(found, "channel")[0], top(found, "band")[0]) == ("Fz", "theta")


@concludes("headset")
def _headset():
    found = metrics("headset")
    assert_decoded(found, "powernet", "trial", "induced")
    assert len(pd.read_csv("checkpoints/headset/predictions.csv")) == 78
    assert set(top(found, "channel")[:2]) == {"TP9", "TP10"}
    assert found["controls"]["eyes"]["p_value"] > 0.05


@concludes("believe-a-score")
def _believe_a_score():
    audit = metrics("audit")
    assert min(metrics("drift")["p_value"], audit["p_value"]) > 0.05
    assert min(audit["checks"][name]["accuracy"] for name in ("leaky", "leaky-shuffled")) > 0.8


@concludes("believe-a-map")
def _believe_a_map():
    planted, null = metrics("map"), metrics("no-map")
    assert planted["explanation_checks"]["deeplift"]["units"]["channel"]["trusted"]
    assert set(top(planted, "channel")[:2]) == {"C3", "C4"}
    assert not null["explanation_checks"]["deeplift"]["trusted"]
    assert not any(unit["reliable"] for unit in null["explanations"]["deeplift"].values())
