"""Whether explanations find a planted signal: python -m benchmarks.explanations"""

import argparse
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.planted import GRID, STARTS, Case, study
from eegdl.config.layers import build_config
from eegdl.results.joined import Results
from eegdl.runner.fold import FoldTask, run_fold
from eegdl.runner.planning import Planner

GOOD = 0.8
UNITS = ("channel", "time", "band")
_FOR_NETWORKS = ["deeplift", "ig", "lrp", "input-x-gradient", "saliency", "occlusion"]
MODELS: dict[str, dict[str, Any]] = {
    "eegnet": {"explain.methods": _FOR_NETWORKS, "trainer.max_epochs": 100},
    "eegnet3d": {
        "explain.methods": _FOR_NETWORKS,
        "model.args": {"grid": GRID, "F1": 6},
        "trainer.max_epochs": 80,
    },
    "powernet": {"explain.methods": _FOR_NETWORKS},
    "riemann": {},
}
_COMMON = {
    "balance.method": "weights",
    "evaluate.controls": False,
    "split.folds": 2,
}
_FACTORS = ("model", "effect", "when", "ratio", "n_classes", "cancelling", "cropped")


def sampled(effects: tuple[str, ...], count: int) -> list[Case]:
    """``count`` cases from the whole grid in a seeded order, which starts over when it ends."""
    grid = [Case(*each) for each in product(MODELS, effects, STARTS, (1, 5), (2, 4), (False, True))]
    return [grid[i] for i in np.resize(np.random.default_rng(0).permutation(len(grid)), count)]


def one_study(case: Case, seed: int) -> list[dict[str, Any]]:
    """A line for each method."""
    trials, truth = study(case, seed)
    # Crops are what can bend a ranking of time, but whole trials decode a brief signal better.
    cropped = case.model != "riemann" and seed % 2 == 0
    own = {"model.name": case.model, "seed": seed}
    own |= {"model.paradigm": "induced"} if cropped else {"model.crop": 0}
    config = build_config(_COMMON, MODELS[case.model], own)
    plan = Planner(trials).plan(config)
    outcomes = {f.name: run_fold(plan.prepared, FoldTask(f, plan.config)) for f in plan.folds}
    metrics, lines = Results(plan, outcomes).metrics, []
    for method, units in metrics["explanations"].items():
        line = vars(case) | {"seed": seed, "score": metrics["balanced_accuracy"], "method": method}
        line["cropped"], line["default"] = cropped, method == metrics["leading_method"]
        for unit, each in units.items():
            line[unit] = max(each["importance"], key=each["importance"].get) in truth[unit]
            line[f"holds {unit}"] = bool(set(each["reliable"]) & truth[unit])
        line["all"] = all(line[unit] for unit in UNITS)
        line["holds"] = all(line[f"holds {unit}"] for unit in UNITS)
        line["false"] = any(set(units[unit]["reliable"]) - truth[unit] for unit in UNITS)
        lines.append(line)
    return lines


def table(groups: dict[str, pd.DataFrame]) -> str:
    head = ["studies", "n", f"above {GOOD}", "electrode first", "segment first", "band first"]
    head += ["all three first", "`reliable` holds all three", "`reliable` names a false part"]
    lines = [f"| {' | '.join(head)} |", "|---" * len(head) + "|"]
    for name, own in groups.items():
        good = own[(own.score > GOOD) & (own.effect != "none")]
        found = [f"{good[key].mean():.0%}" if len(good) else "" for key in (*UNITS, "all", "holds")]
        cells = [name, str(len(own)), str(len(good)), *found, f"{own['false'].mean():.1%}"]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def tables(lines: pd.DataFrame) -> str:
    default = lines[lines.default]
    planted = default[default.effect != "none"]
    groups = {"all": default, "null": default[default.effect == "none"]}
    for factor in _FACTORS:
        groups |= {f"{factor} {value}": own for value, own in planted.groupby(factor)}
    by_method = lines[lines.model != "riemann"].groupby("method", sort=False)
    return f"{table(groups)}\n\n{table({f'`{name}`': own for name, own in by_method})}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--planted", type=int, default=288, help="288 is the whole grid once")
    parser.add_argument("--null", type=int, default=72, help="studies with no effect")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--csv", help="also write each study's lines here")
    options = parser.parse_args()
    cases = sampled(("rise", "fall", "evoked"), options.planted) + sampled(("none",), options.null)
    studies = Parallel(options.jobs)(delayed(one_study)(c, seed) for seed, c in enumerate(cases))
    lines = pd.DataFrame([line for each in studies for line in each])
    if options.csv:
        lines.to_csv(options.csv, index=False)
    print(f"Simulated studies. The first table is of the default method.\n\n{tables(lines)}")


if __name__ == "__main__":
    main()
