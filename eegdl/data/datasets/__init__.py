"""Data sets that are known by name, because their files need more than a pattern and codes."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eegdl.data.discovery import Source
from eegdl.data.readers import read_file
from eegdl.data.request import Request
from eegdl.data.settings import DataSettings
from eegdl.data.signals import Epoched, Recording
from eegdl.data.trials import natural_key
from eegdl.errors import InputError, check_choice, unknown

SIMULATORS = {"simulated-mi": "simulate_mi", "simulated-ssvep": "simulate_ssvep"}


@dataclass(frozen=True)
class Dataset:
    """How to find and read the files of one data set.

    ``defaults`` fill in the settings that the user left empty. ``reader`` and ``downloader`` name
    functions in this package, which are imported on first use. ``sessions`` gives their order
    in time where the alphabet does not. ``args`` are the keys that ``data.args`` may hold.
    """

    defaults: Mapping[str, Any] = field(default_factory=dict)
    reader: str | None = None
    downloader: str | None = None
    sessions: tuple[str, ...] = ()
    args: tuple[str, ...] = ()

    def with_defaults(self, settings: DataSettings) -> DataSettings:
        empty = {k: value for k, value in self.defaults.items() if getattr(settings, k) is None}
        return replace(settings, **empty)

    def check_args(self, args: Mapping[str, Any]) -> None:
        for key in args:
            check_choice("key in data.args:", key, self.args)

    def locate(self, request: Request) -> Path:
        settings = request.settings
        if settings.path:
            return Path(settings.path).expanduser()
        if self.downloader is None:
            raise InputError(
                f"eegdl does not download {settings.dataset}. Set data.path to the folder that "
                f"holds its files ({settings.pattern})."
            )
        return Path(_function(self.downloader)(request))

    def in_order(self, sources: list[Source]) -> list[Source]:
        def key(source: Source) -> tuple[list[Any], int]:
            session = source.fields["session"]
            place = self.sessions.index(session) if session in self.sessions else 0
            return natural_key(source.fields["subject"]), place

        return sorted(sources, key=key)

    def read(self, source: Source, request: Request) -> Recording | Epoched:
        if self.reader is None:
            return read_file(source.path, request)
        signals: Recording | Epoched = _function(self.reader)(source, request)
        return signals


_ANY_FILES = Dataset(args=("cnt_bits",))

DATASETS = {
    "physionet": Dataset(
        {"pattern": "{subject}R{run:2}.edf"}, downloader="physionet.download", args=("base_url",)
    ),
}


def find_dataset(name: str | None) -> Dataset:
    """The data set of that name; for None, files in any format."""
    if name is not None and name not in DATASETS:
        raise unknown("data.dataset", name, [*SIMULATORS, *DATASETS, "moabb:<Class>"])
    return _ANY_FILES if name is None else DATASETS[name]


def _function(name: str) -> Any:
    module, _, function = name.partition(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), function)
