"""Data sets that are known by name, because their files need more than a pattern and codes."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eegdl.data.load_request import Request
from eegdl.data.names import natural_key
from eegdl.data.readers import reading
from eegdl.data.readers.event_files import read_with_events
from eegdl.data.readers.signals import Epoched, Recording
from eegdl.data.readers.source import Source
from eegdl.data.settings import DataSettings
from eegdl.errors import InputError, check_choice, unknown

SIMULATORS = {
    "simulated-mi": "simulate_mi",
    "simulated-p300": "simulate_p300",
    "simulated-ssvep": "simulate_ssvep",
}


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

    def read(self, source: Source, root: Path, request: Request) -> Recording | Epoched:
        """One file, with the events or labels that other files hold for it."""
        if self.reader is None:
            return read_with_events(source, root, request)
        with reading(source.path):
            signals: Recording | Epoched = _function(self.reader)(source, request)
        return signals


_ANY_FILES = Dataset(args=("cnt_bits",))

DATASETS = {
    "physionet": Dataset(
        {"pattern": "{subject}R{run:2}.edf"}, downloader="physionet.download", args=("base_url",)
    ),
    "bci-iv-2a": Dataset(
        {
            "pattern": "A{subject:2}{session:1}.gdf",
            "classes": {"left": "769", "right": "770", "feet": "771", "tongue": "772"},
            "tmax": 4.0,
        },
        reader="bci_competition.read_iv_2a",
        sessions=("T", "E"),
        args=("keep_rejected",),
    ),
    "bci-iv-2b": Dataset(
        {
            "pattern": "B{subject:2}{session:2}?.gdf",
            "classes": {"left": "769", "right": "770"},
            "tmax": 4.0,
        },
        reader="bci_competition.read_iv_2b",
        args=("keep_rejected",),
    ),
    "bci-iii-iva": Dataset(
        {
            "pattern": "data_set_IVa_{subject}.mat",
            "classes": {"hand": "1", "foot": "2"},
            "tmax": 3.5,
        },
        reader="bci_competition.read_iii_iva",
    ),
    "gigadb": Dataset(
        {"pattern": "s{subject}.mat", "tmin": 0.0, "tmax": 3.0}, reader="gigadb.read"
    ),
    "tsinghua-benchmark": Dataset(
        {"pattern": "S{subject}.mat", "tmin": 0.0, "tmax": 5.0}, reader="tsinghua.read"
    ),
    "seed-features": Dataset(
        {
            "pattern": "{subject}_*.mat",
            "classes": {"negative": "-1", "neutral": "0", "positive": "1"},
        },
        reader="seed.read",
        args=("feature",),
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
