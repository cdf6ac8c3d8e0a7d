"""What is known of where trials came from, beyond their samples and names."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

from eegdl.arrays import State

# How trials came to be. From a recording: one at each of its "events", pieces of labelled "spans",
# or pieces of the "whole". Already cut: "epochs" at real events, "arrays" whose start may be only
# a default, or "untimed" ones that give none.
Cut = Literal["events", "spans", "whole", "epochs", "arrays", "untimed"]
AT_EVENTS = ("events", "spans", "epochs")


@dataclass(frozen=True)
class Provenance:
    """Facts that splits, controls and decoders need.

    Attributes
    ----------
    equipment : by file, its ``sampling rate``, ``channel set`` and ``file format`` as text.
    eog : the eye channels that every file has.
    before_cue : seconds before the events that every file holds.
    timeline : by trial number, its start in seconds on one axis for the whole study, on which
        trials overlap exactly where they share samples. Empty until it is worked out.
    reach : seconds over which filters have spread each sample within its recording.
    helpers : channels that were read only as a reference or as EOG.
    absent : by file, the channels that it lacks and that hold zeros.
    dropped : the cause, subject and class of each trial that was dropped.
    warnings : what preprocessing has to say to whoever reads the score.
    cut : see ``Cut``. None if not known.
    cues : the class that each event stood for; empty if for several.
    label_type : as ``label_type_of`` gives it.
    passbands : by file, the band in Hz that it says its filters have left.
    lowest_rate : of any file, before all were brought to one.
    baseline : the stretch by which the epochs say they were corrected; empty if by none.
    rereferenced : whether MNE's objects say that their reference was changed.
    remarks : what the readers said of the files' form, without their names.
    routine : those of the notes that cast no doubt on a decoder's answers.
    filtered_on : once filtered, whether as the ``recording``, each ``trial`` or each ``window``.
    """

    equipment: dict[str, dict[str, str]] = field(default_factory=dict)
    eog: tuple[str, ...] = ()
    before_cue: float = 0.0
    timeline: tuple[float, ...] = ()
    reach: float = 0.0
    helpers: tuple[str, ...] = ()
    absent: dict[str, list[str]] = field(default_factory=dict)
    dropped: tuple[Sequence[str], ...] = ()
    warnings: tuple[str, ...] = ()
    cut: Cut | None = None
    cues: dict[str, str] = field(default_factory=dict)
    label_type: str | None = None
    passbands: dict[str, list[float]] = field(default_factory=dict)
    lowest_rate: float | None = None
    baseline: tuple[float, ...] | None = None
    rereferenced: bool | None = None
    remarks: tuple[str, ...] = ()
    routine: tuple[str, ...] = ()
    filtered_on: str | None = None

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(**{k: tuple(v) if isinstance(v, list) else v for k, v in state.items()})  # type: ignore[arg-type]
