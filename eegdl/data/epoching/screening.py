"""Finding dead channels, unusable trials and missing rank."""

import numpy as np

from eegdl.arrays import Array
from eegdl.data.channels import channel_key, has_channels, positions
from eegdl.data.epoching.file_trials import Piece
from eegdl.data.epoching.merging import Merged
from eegdl.data.load_request import Request
from eegdl.data.notes import Notes
from eegdl.data.units import MICROVOLTS
from eegdl.errors import InputError, counted, listing

_TRIALS_FOR_RANK = 16
# A share of one channel's variance: above the rounding of 16-bit files, below amplifier noise.
_NO_VARIANCE = 1e-4


def screen(
    merged: Merged, pieces: list[Piece], request: Request, notes: Notes
) -> tuple[Array, Array]:
    """Masks of the rows and of the channels to keep."""
    names = np.array(merged.ch_names)
    missing, flat = ~np.isfinite(merged.spans), merged.spans == 0
    channels = ~np.isin(names, list(merged.not_eeg))
    for piece, block in zip(pieces, merged.blocks, strict=True):
        channels &= ~_missing_channels(missing[block], names, piece, request, notes)
    rows = np.ones(len(merged.X), dtype=bool)
    if pieces[0].feature_names is not None:
        return rows, channels

    if not request.predicting and not (channels & ~flat.all(axis=0)).any():
        raise InputError(f"Every channel of {pieces[0].name} is flat or NaN: it holds no signal.")
    # A reference may rightly be flat, and other electrodes are to be interpolated if they are few.
    settings = request.settings
    placed = np.array([settings.interpolate and positions([n]) is not None for n in names])
    references = np.array([has_channels([n], settings.reference_electrodes) for n in names])

    def excused(dead: Array) -> Array:
        is_few = 2 * (dead & placed).sum() < placed.sum()
        return np.asarray(references | (placed & is_few))

    keys = list(map(channel_key, names))
    repaired = excused(flat.all(axis=0))
    if request.settings.channels is None and not request.predicting:
        if dead := names[flat.all(axis=0) & ~repaired].tolist():
            notes.add(f"Left out {counted(len(dead), 'flat channel')}: {listing(dead)}.")
        channels &= ~flat.all(axis=0) | repaired
    for piece, block in zip(pieces, merged.blocks, strict=True):
        is_flat = flat[block].all(axis=0) & np.isin(keys, list(map(channel_key, piece.ch_names)))
        if dead := names[channels & is_flat & ~excused(flat[block].all(axis=0))].tolist():
            # A decoder has a check of its own, which knows what was flat in training.
            sentence = f"Kept {counted(len(dead), 'flat channel')}: {listing(dead)}."
            notes.add(sentence, piece.name, routine=request.predicting)
        faults = {"that hold NaN": missing[block][:, channels].any(axis=1)}
        if piece.continuous and not request.predicting:
            faults["in which every channel is flat"] = flat[block][:, channels].all(axis=1)
        if (limit := request.settings.reject) is not None:
            judged = channels & ~np.isin(names, piece.helpers)
            too_large = _spans_in_microvolts(merged, block)[:, judged] > limit
            faults[f"that span more than {limit:g} uV"] = too_large.any(axis=1)
        for reason, hit in faults.items():
            gone = rows[block] & hit
            whose = piece.rows["subject"][gone], piece.rows["label"][gone]
            notes.dropped_of(*whose, reason, piece.name)
            if piece.continuous:
                cues = piece.rows["onset"][gone] - piece.tmin * (piece.cut != "whole")
                notes.name_dropped(reason, piece.rows["trial"][gone], cues)
            rows[block] &= ~hit
        live = channels & ~flat[block].all(axis=0)
        sample = np.flatnonzero(rows[block])[:_TRIALS_FOR_RANK]
        # Hum is the same on every channel, and would pass for a loss of rank.
        if piece.name in merged.humming:
            continue
        if remark := describe_rank(merged.X[block][sample][:, live]):
            notes.add(remark, piece.name, routine=True)
    return rows, channels


def describe_rank(X: Array) -> str:
    """A sentence if some channels of these trials are mixtures of the others."""
    n_trials, n_chans, n_times = X.shape
    if n_chans < 2 or n_trials * (n_times - 1) < 4 * n_chans:
        return ""
    # Differences remove the drifts that would dwarf the weakest real component.
    steps = np.concatenate(np.diff(X.astype(float), axis=-1), axis=-1)
    steps /= np.linalg.norm(steps, axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
    rank = int((np.linalg.eigvalsh(steps @ steps.T) > _NO_VARIANCE).sum())
    if rank in (0, n_chans):
        return ""
    return f"The {n_chans} channels have rank {rank}, as after an average reference or ICA."


def _missing_channels(
    missing: Array, names: Array, piece: Piece, request: Request, notes: Notes
) -> Array:
    if not piece.continuous and missing.any():
        row, channel = np.argwhere(missing)[0]
        raise InputError(
            f"{piece.name} holds NaN or infinite values in "
            f"{counted(missing.any(axis=1).sum(), 'trial')}, first in trial "
            f"{piece.rows['trial'][row]} (counting from 0), channel {names[channel]}. "
            "Remove those trials, or leave the channel out of data.channels."
        )
    lost = np.asarray(missing.all(axis=0))
    if lost.all():
        # The fault lies with the trials, which are dropped and counted.
        return ~lost
    if lost.any():
        if request.settings.channels:
            raise InputError(
                f"Channel(s) {listing(names[lost])} of {piece.name} hold NaN in every trial. "
                "Leave them out of data.channels, or leave the file out."
            )
        sentence = f"Left out {counted(lost.sum(), 'channel')} of NaN: {listing(names[lost])}."
        notes.add(sentence, piece.name)
    return lost


def _spans_in_microvolts(merged: Merged, block: slice) -> Array:
    from scipy.signal import detrend

    if merged.unit is None:
        raise InputError(
            "data.reject is in microvolts, but the unit of these files is not known. "
            f"Set data.unit to one of {listing(MICROVOLTS)}."
        )
    spans = [
        np.ptp(detrend(np.nan_to_num(x, posinf=0, neginf=0)), axis=-1) for x in merged.X[block]
    ]
    return np.array(spans) * MICROVOLTS[merged.unit]
