"""``eegdl compare``: variants of a study on identical splits, in one table."""

import hashlib
import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from eegdl.commands.configuring import configured
from eegdl.config.layers import Layer, build_config
from eegdl.config.schema import CompareSettings
from eegdl.errors import InputError, RunFailed
from eegdl.report.comparison import write_comparison
from eegdl.results.fold import Failure, FoldResult
from eegdl.results.run import Output
from eegdl.results.study import Study
from eegdl.runner.executor import Executor
from eegdl.runner.jobs import Job
from eegdl.runner.planning import Planner
from eegdl.runner.run_folder import claimed, fingerprint, record_device, run_folder
from eegdl.runner.training_run import Training


def variants(settings: CompareSettings) -> dict[str, list[Mapping[str, Any]]]:
    """The layers of settings that make each variant, by its name."""
    for key, values in settings.vary.items():
        if not isinstance(values, list | tuple) or not values:
            raise InputError(f"compare.vary's {key} must be a list of values, not {values!r}.")
    found: dict[str, list[Mapping[str, Any]]] = {}
    for name, layer in (settings.variants or {"": {}}).items():
        if layer and not isinstance(layer, Mapping):
            raise InputError(
                f"compare.variants' {name} must be a mapping of settings, not {layer!r}."
            )
        for values in product(*settings.vary.values()):
            varied = dict(zip(settings.vary, values, strict=True))
            words = [
                str(value) if key == "model.name" else f"{key.rpartition('.')[2]}={_plain(value)}"
                for key, value in varied.items()
            ]
            found[" ".join(filter(None, [str(name), *words]))] = [layer or {}, varied]
    if len(found) < 2:
        raise InputError(
            "Nothing to compare. Name two variants or more, such as "
            "--compare.vary.model.name '[eegnet, riemann]'."
        )
    return found


def _plain(value: Any) -> str:
    return f"[{','.join(map(_plain, value))}]" if isinstance(value, list | tuple) else str(value)


def compare(*configs: Layer | None, trials: Any = None, **settings: Any) -> Output:
    """Run the variants in ``compare`` on identical splits. Arguments are ``train``'s."""
    config, given = configured(configs, trials, settings)
    planner = Planner(given)
    seeds = list(dict.fromkeys(config.compare.seeds or [config.seed]))
    # Explanations cost more than many fits, and each variant's can be had from its checkpoints.
    explain = replace(config.explain, methods=config.explain.methods or [])
    base = replace(config, compare=CompareSettings(), explain=explain)
    runs: dict[tuple[str, int], Training] = {}
    for name, layers in variants(config.compare).items():
        if any("seed" in layer for layer in layers):
            raise InputError("Variants cannot set the seed. List the seeds in compare.seeds.")
        for seed in seeds:
            try:
                runs[name, seed] = Training(
                    build_config(*layers, {"seed": seed}, base=base), planner
                )
            except InputError as error:
                raise InputError(f"Variant {name}: {error}") from error
            if runs[name, seed].study.config.split.scheme == "none":
                raise InputError("A comparison needs test trials, and split.scheme is none.")

    # Each variant's own folder notices an edited network.
    digests = (fingerprint(run.study).partition("+")[0] for run in runs.values())
    data = hashlib.sha256("".join(digests).encode())
    first = next(iter(runs.values())).study
    config = replace(config, data=replace(config.data, path=first.config.data.path))
    with Executor(config) as executor, ExitStack() as held:
        folder = run_folder(config.out, "compare", first.prepared.trials.simulated)
        held.enter_context(claimed(folder, "compare", config, data.hexdigest()))
        names = list(dict.fromkeys(name for name, _ in runs))
        for (name, seed), run in runs.items():
            safe = re.sub(r"[^\w.=+-]+", "_", name)[:80]
            run.begin(
                folder / "runs" / f"{names.index(name) + 1}_{safe}_seed-{seed}",
                held,
                is_alone=False,
            )
        owner = {job: run for run in runs.values() for job in run.jobs}

        def track(job: Job, result: FoldResult) -> None:
            record_device(folder, result.device)
            owner[job].track(job, result)

        outcomes = executor.run(
            list(owner), track, lambda job, records: owner[job].track_epochs(job, records)
        )
        records, failures = [], {}
        for (name, seed), run in runs.items():
            try:
                metrics = run.finish(outcomes).metrics
            except (RunFailed, InputError) as error:
                failures[f"{name}, seed {seed}"] = str(error)
                continue
            failures |= {f"{name}, seed {seed}, {n}": r for n, r in metrics["failed_folds"].items()}
            done = [each for job in run.own_jobs if not isinstance(each := outcomes[job], Failure)]
            seconds = float(np.mean([each.seconds for each in done]))
            place = run.folder.relative_to(folder).as_posix()
            records.append(
                {
                    "name": name,
                    "seed": seed,
                    "metrics": metrics,
                    "seconds": seconds,
                    "folder": place,
                    "cautions": run.study.cautions(),
                    "tested": _tested(run.study),
                }
            )
        if not records:
            raise RunFailed(next(iter(failures.values())))
        write_comparison(folder, first, config, records, failures)
    return Output(folder)


def _tested(study: Study) -> frozenset[frozenset[int]]:
    """Which trials are tested together."""
    trial = study.prepared.trials.trial
    return frozenset(frozenset(trial[fold.test].tolist()) for fold in study.folds)
