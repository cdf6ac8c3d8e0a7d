"""What a caller wants from the files: the settings, checked, and how strict to be."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Protocol

from eegdl.arrays import Array
from eegdl.data.classes import ClassMap
from eegdl.data.names import same_name
from eegdl.data.provenance import AT_EVENTS, Cut
from eegdl.data.settings import DataSettings
from eegdl.data.units import MICROVOLTS
from eegdl.errors import InputError, check_choice

GROUPS = ("subject", "session", "run")
_LARGEST_NUMBER = 10**9


@dataclass(frozen=True)
class Sliding:
    """Pieces of ``duration`` seconds, every ``stride``. With no stride, events go first."""

    duration: float
    stride: float | None


class Filters(Protocol):
    """Filters to apply while reading, when a trial's surroundings are still at hand."""

    def margin(self, sfreq: float) -> int:
        """The samples to keep at each end of a trial, for resampling."""

    def settling(self, sfreq: float) -> int:
        """The samples on each side that the result depends on."""

    def of_stretch(self, signal: Array, sfreq: float, ends: tuple[bool, bool]) -> Array:
        """Unbroken (channels, times). ``ends`` says on which sides nothing more was recorded."""

    def of_trials(self, X: Array, sfreq: float) -> Array:
        """Trials without surroundings, returned with margins."""


@dataclass(frozen=True)
class Trained:
    """How a decoder's training trials were read. See ``Source`` for the fields."""

    tmin: float
    duration: float
    cut: Cut | None
    classes: tuple[str, ...]
    cues: dict[str, str]
    unit: str | None
    remarks: tuple[str, ...]


@dataclass(frozen=True)
class Reading:
    """How a decoder wants its data read. Format 1 checkpoints ignore a file's projectors.

    Files of several rates are brought to ``sfreq`` if one has it, or else to the highest.
    """

    filters: Filters | None = None
    projects: bool = True
    may_lack_channels: bool = False
    sfreq: float | None = None
    trained: Trained | None = None


@dataclass(frozen=True)
class Request:
    """``sliding`` is set for prediction, which keeps what training would refuse or drop.

    Readers add to ``heeded`` each key of ``data.variables`` that they follow, and ``axes``.
    """

    settings: DataSettings
    needs_labels: bool = True
    sliding: Sliding | None = None
    reading: Reading = field(default_factory=Reading)
    heeded: set[str] = field(default_factory=set, compare=False)

    def __post_init__(self) -> None:
        settings = self.settings
        for key in ("tmin", "tmax"):
            _check_number(f"data.{key}", getattr(settings, key), positive=False)
        for key in ("sfreq", "reject", "reject_filtered", "window", "stride"):
            _check_number(f"data.{key}", getattr(settings, key))
        if settings.max_gap != 0:
            _check_number("data.max_gap", settings.max_gap)
        if self.sliding:
            _check_number("The duration", self.sliding.duration)
            _check_number("The stride", self.sliding.stride)
        if settings.unit is not None:
            check_choice("data.unit", settings.unit, MICROVOLTS)
        if None not in (settings.tmin, settings.tmax) and (settings.tmin or 0.0) >= (
            settings.tmax or 0.0
        ):
            raise InputError(
                f"data.tmax ({settings.tmax} s) must be later than data.tmin ({settings.tmin} s)."
            )
        for key in ("subjects", "sessions", "runs", "channels"):
            value = getattr(settings, key)
            if value is not None and (isinstance(value, str | int) or len(value) == 0):
                raise InputError(f"data.{key} must be a list of one name or more, not {value!r}.")

    @cached_property
    def classes(self) -> ClassMap:
        return ClassMap(self.settings.classes)

    @property
    def predicting(self) -> bool:
        return self.sliding is not None

    @property
    def labels_in_paths(self) -> bool:
        return any(name in (self.settings.pattern or "") for name in ("{label", "{group"))

    @property
    def takes_whole_trials(self) -> bool:
        """Set for a decoder trained with no times, which may know its trials as starting at 0."""
        if (trained := self.reading.trained) and (trained.tmin or trained.cut in AT_EVENTS):
            return False
        return self.predicting and self.settings.tmin is None and self.settings.tmax is None

    @property
    def tmin(self) -> float:
        if self.settings.tmin is None and self.reading.trained:
            return self.reading.trained.tmin
        return self.settings.tmin or 0.0

    def is_routine(self, remark: str) -> bool:
        """Whether a reader said this of the training files too."""
        return self.reading.trained is not None and remark in self.reading.trained.remarks

    def wanted(self, group: str) -> list[str] | None:
        """The names in ``data.subjects``, ``data.sessions`` or ``data.runs``."""
        names = getattr(self.settings, f"{group}s")
        return None if names is None else [str(name) for name in names]

    def check_heeded(self, where: str) -> None:
        """Refuse the settings that no file had a use for."""
        if self.predicting:
            return
        for role, name in self.settings.variables.items():
            if role not in self.heeded:
                raise InputError(
                    f"data.variables has {{{role}: {name}}}, but nothing in {where} can be chosen "
                    f"as {role}: this kind of data has no such variable. Remove it."
                )
        if self.settings.axes and "axes" not in self.heeded:
            raise InputError(
                f"data.axes is for arrays and tables of features, but the order of the axes in "
                f"{where} is fixed. Remove it."
            )

    def keeps(self, group: str, name: str) -> bool:
        wanted = self.wanted(group)
        return wanted is None or any(same_name(name, other) for other in wanted)


def _check_number(what: str, value: object, positive: bool = True) -> None:
    if value is None:
        return
    if not isinstance(value, Real) or not math.isfinite(value) or (positive and value <= 0):
        raise InputError(f"{what} must be a {'positive ' * positive}number, not {value!r}.")
    if abs(float(value)) > _LARGEST_NUMBER:
        raise InputError(f"{what} is {value!r}, beyond the limit of {_LARGEST_NUMBER:,}.")
