"""Bringing the trials of several files to one channel order, rate, length and unit."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from eegdl.arrays import Array, spaced
from eegdl.data.channels import is_electrode
from eegdl.data.epoching.file_trials import Piece
from eegdl.data.epoching.impostors import describe_impostors, impostors, strangers
from eegdl.data.epoching.shared_channels import arrangement, shared_channels
from eegdl.data.load_request import Request
from eegdl.data.notes import Notes
from eegdl.data.resampling import resample, resample_within
from eegdl.data.units import amplitude, common_unit, describe_hum, settle_unit
from eegdl.errors import InputError, listing


@dataclass
class Merged:
    """``blocks`` are the rows of each piece. ``spans`` is maximum less minimum, by channel.

    ``not_eeg`` names the channels to leave out for their behaviour, and ``humming`` the pieces
    in which the mains dwarf the EEG. ``filtered`` is as ``Trials`` holds it.
    """

    X: Array
    spans: Array
    blocks: list[slice]
    ch_names: tuple[str, ...]
    sfreq: float
    unit: str | None
    not_eeg: set[str] = field(default_factory=set)
    humming: set[str] = field(default_factory=set)
    filtered: Array | None = None


def merge(pieces: list[Piece], request: Request, notes: Notes) -> Merged:
    _check_alike(pieces)
    ch_names = shared_channels(pieces, request, notes)
    rates = Counter(piece.sfreq for piece in pieces)
    sfreq = max(sorted(rates), key=rates.__getitem__)
    if wanted := request.reading.sfreq:
        sfreq = wanted if wanted in rates else max(rates)
    n_times = _shared_length(pieces, sfreq, notes)
    ends = np.cumsum([len(piece) for piece in pieces]).tolist()
    blocks = [slice(end - len(piece), end) for piece, end in zip(pieces, ends, strict=True)]
    # The trials of a single file need no copy.
    X = np.empty((ends[-1] if len(pieces) > 1 else 0, len(ch_names), n_times), dtype=np.float32)
    spans = np.empty((ends[-1], len(ch_names)))
    sizes, verdicts, humming = [], [], set()
    filters = request.reading.filters if any(piece.continuous for piece in pieces) else None
    filtered, margin = None, filters.margin(sfreq) if filters else 0
    for piece, block in zip(pieces, blocks, strict=True):
        part, own = piece.load()
        del piece.load  # It holds the file, or a copy of these trials.
        arrange = arrangement(piece, part, ch_names, request)
        part = arrange(part)
        if filters is not None:
            own = filters.of_trials(part, piece.sfreq) if own is None else arrange(own)
            own = resample_within(own, part.shape[2], piece.sfreq, sfreq, -margin, n_times + margin)
            if filtered is None:
                shape = ends[-1], *own.shape[1:]
                filtered = own if len(pieces) == 1 else np.empty(shape, dtype=np.float32)
            filtered[block] = own
        if (features := piece.feature_names) and features != pieces[0].feature_names:
            part = part[..., [features.index(name) for name in pieces[0].feature_names or ()]]
        verdict = {}
        if not piece.feature_names and request.settings.channels is None:
            verdict = impostors(part, ch_names, piece.sfreq, piece.rows["label"])
        verdicts.append({k: v for k, v in verdict.items() if k not in piece.helpers})
        others = {*verdict, *piece.doubtful, *piece.helpers}
        eeg = [i for i, name in enumerate(ch_names) if name not in others] or range(len(ch_names))
        size, hum = amplitude(spaced(part, 16)[:, eeg], piece.sfreq)
        sizes.append(size)
        if not piece.feature_names and (remark := describe_hum(size, hum)):
            notes.add(remark, piece.name, routine=True)
            humming.add(piece.name)
        with np.errstate(invalid="ignore", over="ignore"):
            spans[block] = np.ptp(part, axis=-1)
            if piece.sfreq != sfreq:
                notes.add(f"Resampled from {piece.sfreq:g} Hz to {sfreq:g} Hz.", piece.name, True)
                part = resample(part, piece.sfreq, sfreq)
        if len(pieces) == 1:
            X = part
        else:
            # Rounding at another rate can leave a trial a few samples short.
            X[block, :, : part.shape[2]] = part[..., :n_times]
            X[block, :, part.shape[2] :] = part[..., -1:]
    merged = Merged(
        X, spans, blocks, ch_names, sfreq, unit=None, humming=humming, filtered=filtered
    )
    if pieces[0].feature_names is None:
        _convert_units(merged, pieces, sizes, request, notes)
        # A trained decoder takes the channels that it knows, whatever they do now.
        if request.settings.channels is None and not request.predicting:
            merged.not_eeg = _agree_on_impostors(merged, verdicts, pieces[0].helpers, notes)
    return merged


def _agree_on_impostors(
    merged: Merged, verdicts: list[dict[str, str]], helpers: tuple[str, ...], notes: Notes
) -> set[str]:
    """An electrode may hit the rails in some files; it goes only if it is never like EEG."""
    reasons = {}
    for index, name in enumerate(merged.ch_names):
        found = [verdict[name] for verdict in verdicts if name in verdict]
        n_live = sum(bool((merged.spans[block, index] > 0).any()) for block in merged.blocks)
        if found and len(found) >= n_live * (1 if is_electrode(name) else 1 / 3):
            reasons[name] = found[0]
    if len(reasons) == len(merged.ch_names):
        return set()
    if reasons:
        notes.add(describe_impostors(reasons))
    flat = {n for n, spans in zip(merged.ch_names, merged.spans.T, strict=True) if not spans.any()}
    if kept := strangers(
        [name for name in merged.ch_names if name not in {*reasons, *flat, *helpers}]
    ):
        notes.add(
            f"Kept {listing(kept, 6)} among the electrodes, going by the signal alone. If that is "
            "not EEG, leave it out of data.channels."
        )
    return set(reasons)


def _check_alike(pieces: list[Piece]) -> None:
    first = pieces[0]
    for piece in pieces[1:]:
        if sorted(piece.feature_names or ()) != sorted(first.feature_names or ()):
            raise InputError(
                f"{first.name} holds {listing(first.feature_names or ['signals'], 8)}, but "
                f"{piece.name} holds {listing(piece.feature_names or ['signals'], 8)}. "
                "Pick files of one kind with data.pattern."
            )
        if abs(piece.tmin - first.tmin) > 1 / min(piece.sfreq, first.sfreq):
            raise InputError(
                f"Trials start at {first.tmin:g} s in {first.name}, but at {piece.tmin:g} s in "
                f"{piece.name}. Set data.tmin to a time that all files hold."
            )


def _shared_length(pieces: list[Piece], sfreq: float, notes: Notes) -> int:
    n_times = min(round(piece.duration * sfreq) for piece in pieces if piece.sfreq == sfreq)
    for piece in pieces:
        if piece.duration < n_times / sfreq - 1 / piece.sfreq:
            n_times = round(piece.duration * sfreq)
    for piece in pieces:
        if piece.duration > n_times / sfreq + 1 / piece.sfreq:
            notes.add(f"Shortened trials to the {n_times / sfreq:g} s of the shortest.", piece.name)
    return n_times


def _convert_units(
    merged: Merged, pieces: list[Piece], sizes: list[float], request: Request, notes: Notes
) -> None:
    units = []
    for piece, size in zip(pieces, sizes, strict=True):
        unit, remark = settle_unit(size, piece.unit, request.settings.unit)
        units.append(unit)
        if remark:
            # A guess matters to a decoder only if it is not the unit that it was trained in.
            trained = request.reading.trained
            notes.add(remark, piece.name, routine=trained is None or unit == trained.unit)
    merged.unit, factors = common_unit(units, sizes)
    for piece, block, factor in zip(pieces, merged.blocks, factors, strict=True):
        if factor != 1:
            merged.X[block] *= factor
            merged.spans[block] *= factor
            if merged.filtered is not None:
                merged.filtered[block] *= factor
            notes.add(f"Multiplied values by {factor:g} to match the other files.", piece.name)
