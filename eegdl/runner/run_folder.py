"""A run folder: claimed by one process, and resumed only by the same study."""

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from eegdl import __version__
from eegdl.config import text as config_text
from eegdl.config.layers import as_yaml, build_config
from eegdl.config.schema import Config
from eegdl.errors import InputError, listing
from eegdl.files import PARTIAL_SUFFIX, write_file, write_json
from eegdl.results.study import Study
from eegdl.runner.network_digest import network_digest

FORMAT = 1
_LOCK = ".lock"
_PACKAGES = (
    "torch",
    "pytorch-lightning",
    "captum",
    "mne",
    "numpy",
    "scipy",
    "scikit-learn",
    "braindecode",
    "pyriemann",
    "optuna",
)


def run_folder(out: str | None, name: str, simulated: bool = False) -> Path:
    """``out``, or else a folder in ``checkpoints/`` that nobody else has, named by the time."""
    if out:
        return Path(out).expanduser()
    stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{'simulated_' * simulated}{name.replace(':', '-')}"
    for number in count(1):
        path = Path("checkpoints", stem if number == 1 else f"{stem}_{number}")
        with suppress(FileExistsError):
            path.parent.mkdir(exist_ok=True)
            path.mkdir()
            return path
        if not path.parent.is_dir():
            raise InputError("checkpoints is a file, so runs cannot be put in it. Set --out.")
    raise AssertionError


def fingerprint(study: Study, with_folds: bool = False) -> str:
    """Changes with any sample, label or name of the trials, and with a pretrained checkpoint.

    That of a network which the user registered follows after a plus.
    """
    trials = study.prepared.trials
    digest = hashlib.sha256(study.prepared.digests.tobytes() + (study.pretrained or b""))
    names = [each.tolist() for each in (trials.labels, trials.subject, trials.session, trials.run)]
    digest.update(
        json.dumps([names, trials.ch_names, trials.sfreq, trials.trial.tolist()]).encode()
    )
    steps = study.prepared.preprocessor
    if (steps.band or steps.notch or steps.resample) and steps.filters_on != "window":
        # Nor must folds that were filtered in different ways.
        digest.update(steps.filters_on.encode())
    if with_folds or not study.design.is_plain:
        # Folds that follow the design must not be mixed with stored ones that did not.
        for fold in study.folds:
            digest.update(json.dumps([fold.train.tolist(), fold.test.tolist()]).encode())
    return "+".join(filter(None, (digest.hexdigest(), network_digest(study))))


def predates_paradigms(path: Path) -> bool:
    """Whether a release that had only the recipes for rhythms began the run in ``path``."""
    stored = path / "config.yaml"
    if not (stored.is_file() and (path / "run.json").is_file()) or _only_failed(path):
        return False
    return "if_evoked" not in config_text.parse(stored.read_text(encoding="utf-8"), "config")


@contextmanager
def claimed(path: Path, command: str, config: Config, data: str) -> Iterator[None]:
    """Hold ``path`` for this study: a new or empty folder, or one that the same study began."""
    record = path / "run.json"
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give --out a folder.")
    if (
        path.exists()
        and not record.exists()
        and any(not p.name.startswith(".") for p in path.iterdir())
    ):
        raise InputError(f"{path} already exists and is not a run of eegdl. Choose another --out.")
    lock = FileLock(path / _LOCK, timeout=0)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another process is writing {path}. Wait, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}.") from error
    try:
        if record.exists() and _only_failed(path):
            for stale in (record, path / "config.yaml"):
                stale.unlink(missing_ok=True)
        if record.exists():
            _check_same(path, command, config, data)
            for leftover in path.rglob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
        else:
            write_json(record, _provenance(command, config, data))
        if not (path / "config.yaml").exists():
            write_file(path / "config.yaml", as_yaml(replace(config, out=None)))
        yield
    finally:
        lock.release()


def _only_failed(path: Path) -> bool:
    """Whether the folder holds errors and no result, so that a corrected command may reuse it."""
    files = (each.relative_to(path) for each in path.rglob("*") if each.is_file())
    names = {each.name for each in files if not {"logs", "wandb"} & set(each.parts)}
    return "error.txt" in names and names <= {"error.txt", "run.json", "config.yaml", _LOCK}


def _provenance(command: str, config: Config, data: str) -> dict[str, Any]:
    versions = {"eegdl": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {
        "format": FORMAT,
        "command": command,
        "started": datetime.now().astimezone().isoformat(timespec="seconds"),
        "seed": config.seed,
        "data_fingerprint": data,
        "platform": f"{platform.system()} {platform.machine()}",
        "versions": versions,
    }


def record_device(path: Path, facts: Mapping[str, Any]) -> None:
    """Add to ``run.json`` what a fold ran on. The first kind leads, and ``devices`` lists all."""
    record = json.loads((path / "run.json").read_text(encoding="utf-8"))
    if facts and facts not in record.setdefault("devices", []):
        record["devices"].append(facts)
        record = {"device": facts["device"], "precision": facts["precision"]} | record
        record["versions"] = {**facts["versions"], **record["versions"]}
        write_json(path / "run.json", record)


def _check_same(path: Path, command: str, config: Config, data: str) -> None:
    advice = "Nothing was changed. Choose another --out."
    try:
        record = json.loads((path / "run.json").read_text(encoding="utf-8"))
        began, fingerprinted, stored_format = (
            record["command"],
            record["data_fingerprint"],
            record["format"],
        )
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} already exists, and its run.json is damaged. {advice}") from error
    if began != command or stored_format != FORMAT:
        raise InputError(
            f"{path} already holds an `eegdl {began}` of format {stored_format}. {advice}"
        )
    if (path / "config.yaml").exists():
        old, new = _decisive(build_config(path / "config.yaml")), _decisive(config)
        if command == "compare":
            # Each variant's folder checks what these come to. The release stored them filled in.
            for key, left_open in (("norm.method", "null"), ("balance.method", "auto")):
                if new[key] == left_open:
                    del new[key]
        if changed := [
            f"{key} ({old[key]} there, {new[key]} now)" for key in new if old[key] != new[key]
        ]:
            raise InputError(
                f"{path} already holds a run with a different config: "
                f"{listing(changed, 5)}. {advice}"
            )
    (old_data, _, old_network), (new_data, _, new_network) = (
        str(each).partition("+") for each in (fingerprinted, data)
    )
    # Earlier releases did not record the network.
    if old_data == new_data and old_network not in ("", new_network):
        raise InputError(
            f"{path} already holds a run with a different network: the one registered as "
            f"{config.model.name!r} has been edited since. {advice}"
        )
    if old_data != new_data:
        raise InputError(
            f"{path} already holds a run on different data or folds, or with another registered "
            f"network, or one that an earlier release filtered in another way. {advice}"
        )


def _decisive(config: Config) -> dict[str, Any]:
    """The settings that results depend on: not where the work is done or the data lie."""
    sections = config_text.parse(as_yaml(config), "config")
    for key in ("out", "jobs", "cluster", "slurm", "cache", "wandb", "filled_in"):
        del sections[key]
    del sections["data"]["path"]
    if not (config.explain.methods or config.explain.middle or config.explain.counterfactuals):
        sections["explain"] |= {"max_trials": None, "steps": None}
    flat = {key: sections.pop(key) for key in ("seed", "trainer", "if_evoked")}
    return flat | {f"{name}.{key}": v for name, keys in sections.items() for key, v in keys.items()}
