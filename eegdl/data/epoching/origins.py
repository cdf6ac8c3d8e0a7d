"""What the files of a collection say of themselves, as one ``Provenance``."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eegdl.data.channels import channel_key, has_channels
from eegdl.data.epoching.cues import classes_of_cues
from eegdl.data.epoching.file_trials import Piece
from eegdl.data.notes import Notes
from eegdl.data.provenance import Provenance
from eegdl.data.readers import suffix_of


def provenance_of(pieces: list[Piece], ch_names: tuple[str, ...], notes: Notes) -> Provenance:
    equipment = {
        piece.name: {
            "sampling rate": f"{piece.sfreq:g} Hz",
            "channel set": " ".join(sorted(map(channel_key, piece.layout.ch_names))),
            "file format": suffix_of(Path(piece.name)),
        }
        for piece in pieces
    }
    eog = tuple(name for name in pieces[0].eog if all(name in piece.eog for piece in pieces))
    before_cue, helpers = min(piece.before_cue for piece in pieces), pieces[0].helpers
    absent = {
        piece.name: [name for name in ch_names if not has_channels([name], piece.ch_names)]
        for piece in pieces
        if len(piece.ch_names) < len(ch_names)
    }
    cuts = [piece.cut for piece in pieces]
    return Provenance(
        equipment,
        eog,
        before_cue,
        helpers=helpers,
        absent=absent,
        dropped=tuple(notes.lost),
        cut="spans" if "spans" in cuts else max(cuts, key=cuts.count),
        cues=classes_of_cues(pair for piece in pieces for pair in piece.cues.items()),
        label_type=_agreed(piece.label_type for piece in pieces),
        passbands={piece.name: list(piece.passband) for piece in pieces if piece.passband},
        lowest_rate=min(piece.sfreq for piece in pieces),
        baseline=_agreed(piece.baseline for piece in pieces),
        rereferenced=_agreed(piece.rereferenced for piece in pieces),
        remarks=tuple(notes.remarks),
        routine=notes.routine(),
    )


def _agreed(values: Iterable[Any]) -> Any:
    """What every file says, or else None."""
    first, *others = set(values)
    return None if others else first
