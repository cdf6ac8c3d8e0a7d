"""Comparing, tuning and fine-tuning."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import QUICK, first_decoder, planted, results_of, save

import eegdl
from eegdl.cli import main
from eegdl.data import simulate_mi, simulate_ssvep
from eegdl.study import search_space, tuning
from eegdl.study.config_layers import build_config, shipped_configs
from eegdl.study.fold import FoldTask, run_fold
from eegdl.study.planning import Planner

pytestmark = pytest.mark.usefixtures("no_figures")


def test_compare_runs_variants_on_identical_splits(tmp_path, capsys):
    path, out = save(planted(24, subjects=6, amplitude=3), tmp_path / "data.npz"), tmp_path / "out"
    variants = "{blind: {data.channels: [Fz, Pz]}, all_six: {}}"
    command = [
        "compare",
        "--data.path",
        path,
        "--split.folds",
        "2",
        "--jobs",
        "1",
        "--out",
        str(out),
    ]
    command += [
        "--compare.variants",
        variants,
        "--compare.vary.model.name",
        "[csp-lda]",
        "--compare.seeds",
        "[0, 1]",
    ]
    assert main(command) == 0 and "all_six csp-lda" in capsys.readouterr().out
    runs = [eegdl.Run(folder) for folder in sorted((out / "runs").iterdir())]
    splits = [run.predictions[["fold", "trial"]] for run in runs]
    assert (
        splits[0].equals(splits[2])
        and splits[1].equals(splits[3])
        and not splits[0].equals(splits[1])
    )

    table = pd.read_csv(out / "comparison.csv")
    scores = np.array([run.table.accuracy for run in runs]).reshape(2, 2, 6).mean(1)
    np.testing.assert_allclose(table[["accuracy", "sd"]].T, [scores.mean(1), scores.std(1, ddof=1)])
    assert table.p_holm[1] == 2 / 64 and table.difference[1] > 0.3
    assert (
        r"all\_six" in (out / "comparison.tex").read_text()
        and "| blind csp-lda |" in (out / "comparison.md").read_text()
    )
    assert all(
        f"runs/{run.path.name}/report.html" in (out / "report.html").read_text() for run in runs
    )
    assert main(command) == 0


SEARCH = {
    "model.name": "knn",
    "tune.space": {
        "features.args.bands": [{"b": [20, 30]}, {"b": [8, 12]}],
        "model.args.k": {"low": 1, "high": 5, "step": 2},
    },
}


@pytest.mark.parametrize("sampler", ["tpe", "random", "grid"])
def test_tuning_finds_the_band_with_the_signal(sampler):
    results = results_of(
        planted(96, amplitude=4), SEARCH, {"tune.sampler": sampler, "tune.trials": 8}
    )
    assert all(
        each["tuned"]["features.args.bands"] == {"b": [8, 12]} for each in results.metrics["folds"]
    )
    tried = [str(trial["settings"]) for trial in results.each("tuning")[0]["trials"]]
    assert len(tried) == len(set(tried)) == 6 if sampler == "grid" else len(tried) == 8


def test_tuning_never_reads_outer_test_trials(monkeypatch):
    """The test trials are NaN, which would spread to any score that touched them."""
    study = Planner(planted(subjects=3)).plan(
        build_config(QUICK, SEARCH, {"split.scheme": "subject", "tune.trials": 3})
    )
    outer, seen = study.folds[0], set()
    clean = run_fold(study.prepared, FoldTask(outer, study.config, whole=False))["tuning"]

    def watched(trials, *args, build=tuning.data_module):
        assert np.isfinite(trials.X).all()
        seen.update(trials.trial)
        return build(trials, *args)

    monkeypatch.setattr(tuning, "data_module", watched)
    monkeypatch.setattr("eegdl.study.fold.predictions", lambda *_: {})
    study.prepared.trials.X[outer.test] = np.nan
    assert run_fold(study.prepared, FoldTask(outer, study.config, whole=False))["tuning"] == clean
    assert seen == set(outer.train)


@pytest.mark.parametrize("sampler", ["tpe", "grid"])
def test_a_search_resumes_from_its_journal(sampler, tmp_path, monkeypatch):
    settings = {"split.test": [2], "tune.trials": 5, "tune.sampler": sampler}
    whole = results_of(planted(), SEARCH, settings).each("tuning")
    fits = []

    def counted(*args, build=tuning.data_module):
        fits.append(1)
        if len(fits) == 8:
            raise KeyboardInterrupt
        return build(*args)

    monkeypatch.setattr(tuning, "data_module", counted)
    with pytest.raises(KeyboardInterrupt):
        eegdl.tune(QUICK, SEARCH, settings, trials=planted(), out=tmp_path)
    with next(tmp_path.rglob("tuning.journal")).open("a") as journal:
        journal.write('{"op_code": 4, "half a li')
    run = eegdl.tune(QUICK, SEARCH, settings, trials=planted(), out=tmp_path)
    assert len(fits) == 8 + 3 * 3 and run.metrics["folds"][0]["tuned"] == whole[0]["best"]


def test_poor_settings_are_pruned():
    search = {"model.name": "svm", "tune": {"trials": 14, "sampler": "random"}}
    space = {
        "tune.space": {"features.args.bands": [{"b": [20, 30]}, {"b": [8, 12]}, {"b": [9, 11]}]}
    }
    tried = results_of(planted(96, amplitude=4), search, space, most_folds=1).each("tuning")[0][
        "trials"
    ]
    pruned = [
        trial["settings"]["features.args.bands"]["b"] for trial in tried if trial["score"] is None
    ]
    assert [20, 30] in pruned


def paper_cases():
    for name in shipped_configs():
        if name.startswith(("search-", "thesis-", "park-2023", "enna", "newaxovo", "ws-aiec")):
            first = shipped_configs()[name].read_text().partition("Put ")[2].partition(" first")[0]
            if not name.endswith(("physionet", "eegmat")):
                yield [first, name] if first in shipped_configs() else [name]


@pytest.mark.parametrize("names", list(paper_cases()), ids="+".join)
def test_every_papers_config_is_accepted_on_data_of_its_kind(names):
    if any(word in names[0] for word in ("ssvep", "scu", "vaf", "eegnet")):
        trials = simulate_ssvep(9, 1, 8, sfreq=250, duration=2)
    else:
        trials = simulate_mi(1, 2, 20, sfreq=250, duration=9)
    features = (
        {"features.kind": "csp", "model.name": "knn"}
        if "smote" in names[0] or "adasyn" in names[0]
        else {}
    )
    study = Planner(trials).plan(build_config(*names, features))
    assert study.config.model.name == (build_config(*names, features).model.name or "eegnet3d")


@pytest.fixture(scope="module")
def pretrained(tmp_path_factory):
    settings = {
        "split.scheme": "none",
        "trainer.max_epochs": 20,
        "data.band": [4, 20],
        "model.args.F1": 4,
    }
    path = tmp_path_factory.mktemp("pretrained") / "model.ckpt"
    first_decoder(planted(200, amplitude=3), settings)[0].save(path)
    return path


@pytest.mark.parametrize("layers", ["all", "head"])
def test_fine_tuning_starts_from_the_checkpoint(layers, pretrained):
    new = planted(40, amplitude=3, seed=7)
    settings = {"transfer": {"checkpoint": pretrained, "layers": layers}, "optim.lr": 1e-3}
    decoder, results = first_decoder(new, settings)
    assert (
        results.metrics["accuracy"] >= 0.9 > results_of(new, {"optim.lr": 1e-3}).metrics["accuracy"]
    )
    before, after = (each.network.state_dict() for each in (eegdl.load(pretrained), decoder))
    changed = {name for name in before if not torch.equal(before[name], after[name])}
    head = {"network.tail.dense.weight", "network.tail.dense.bias"}
    assert changed == head if layers == "head" else changed > head


def test_fine_tuning_to_other_classes(pretrained):
    new = planted(48, seed=7)
    three = eegdl.Trials.from_arrays(new.X, np.arange(48) % 3, 64, new.ch_names)
    assert first_decoder(three, {"transfer.checkpoint": pretrained})[0].predict_proba(
        new.X
    ).shape == (48, 3)


def test_fine_tuning_refuses_seen_test_trials_and_other_preprocessing(pretrained):
    with pytest.raises(eegdl.InputError, match=r"20 test trial.*were in the checkpoint's training"):
        results_of(planted(200, amplitude=3)[90:110], {"transfer.checkpoint": pretrained})
    with pytest.raises(eegdl.InputError, match=r"data\.band is"):
        results_of(planted(seed=7), {"transfer.checkpoint": pretrained, "data.band": [8, 30]})


def test_fine_tuning_knows_seen_trials_in_another_unit_and_classes_in_another_order(pretrained):
    seen = planted(200, amplitude=3)[:20]
    with pytest.raises(eegdl.InputError, match="checkpoint's training"):
        results_of(replace(seen, X=seen.X * np.float32(1e-6)), {"transfer.checkpoint": pretrained})
    settings = {
        "transfer.checkpoint": pretrained,
        "data.classes": {"on": "on", "off": "off"},
        "trainer.max_epochs": 0,
    }
    assert results_of(planted(amplitude=3, seed=7), settings).metrics["accuracy"] > 0.9


def test_a_range_of_fractions_may_have_whole_bounds():
    space = {"model.args.drop_prob": {"low": 0, "high": 1}, "model.args.F1": {"low": 1, "high": 4}}
    found = search_space.distributions(build_config(QUICK, {"tune.space": space}))
    assert [type(each).__name__ for each in found.values()] == [
        "FloatDistribution",
        "IntDistribution",
    ]


def test_compare_says_when_splits_differ(tmp_path):
    settings = {"model.name": "csp-lda", "compare.vary": {"split.scheme": ["session", "run"]}}
    assert (
        "not tested on the same folds"
        in eegdl.compare(QUICK, settings, trials=planted(), out=tmp_path).metrics["warnings"][0]
    )
