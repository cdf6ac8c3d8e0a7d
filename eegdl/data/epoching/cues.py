"""Which events of a new recording a trained decoder answers."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator

from eegdl.data.classes import find_name
from eegdl.data.load_request import Request, Trained
from eegdl.data.names import NO_LABEL, distinct
from eegdl.data.notes import Notes
from eegdl.data.readers.signals import Recording
from eegdl.errors import listing

_OTHER_CUES = "To choose the cues, pass mne.Epochs, or --data.classes on the command line."


def cues_among(
    recording: Recording, run: str, request: Request, name: str, notes: Notes
) -> dict[str, str]:
    """The class of each code to cut at, which is ``NO_LABEL`` for a cue of no known class."""
    codes = [event.code for event in recording.events]
    trained, present = request.reading.trained, set(codes) - {NO_LABEL}
    blank = dict.fromkeys({NO_LABEL} & set(codes), NO_LABEL)
    stated = request.classes.resolve(codes, run)
    stated = dict.fromkeys(request.classes.mentioned(codes), NO_LABEL) | stated
    if trained is None or (stated and request.classes.names):
        return blank | stated
    found = next(filter(None, _readings(present, trained)), {})
    others = _apart_from(found.keys(), recording)
    if found and others and not request.classes.names:
        notes.add(f"Did not cut at {listing(distinct(others), 8)}: no class has that event.", name)
    if found or request.classes.names or _knows_its_events(trained):
        return blank | found
    if max(Counter(code for code in codes if code in present).values(), default=0) < 2:
        return blank
    notes.add(
        f"The decoder does not know the events of its classes ({listing(trained.classes, 8)}), so "
        f"it answers at every event: {listing(distinct(present), 8)}. {_OTHER_CUES}",
        name,
    )
    return blank | stated


def classes_of_cues(cued: Iterable[tuple[str, str]]) -> dict[str, str]:
    """The class that each cue stood for, or ``NO_LABEL`` if for several."""
    pairs = set(cued)
    counts = Counter(cue for cue, _ in pairs)
    return {cue: label if counts[cue] == 1 else NO_LABEL for cue, label in sorted(pairs)}


def describe_sliding(codes: list[str], seconds: float) -> str:
    others = distinct(set(codes) - {NO_LABEL})
    return f"Found no event of any class, so cut a piece every {seconds:g} s." + bool(others) * (
        f" {_OTHER_CUES} The events are {listing(others, 8)}."
    )


def _apart_from(cues: Container[str], recording: Recording) -> set[str]:
    """The other codes, less those that only repeat a cue, as a stim channel does an annotation."""
    starts = [(round(event.onset * recording.sfreq), event.code) for event in recording.events]
    cued = {sample for sample, code in starts if code in cues}
    return {code for sample, code in starts if sample not in cued} - {NO_LABEL}


def _readings(present: set[str], trained: Trained) -> Iterator[dict[str, str]]:
    """Ways to take the codes, the surest first. A number can be another's by chance."""
    words = {name: name for name in trained.classes if not name.isdigit()}
    every = {name: name for name in trained.classes}
    for known in (words, trained.cues, every):
        names = {code: find_name(code, list(known)) for code in present}
        found = {code: known[name] for code, name in names.items() if name is not None}
        is_partial = len(found) < len(present) and set(found.values()) < set(known.values())
        if known is words and found:
            both = every | trained.cues
            own = [code for code in both if not code.isdigit() or code in every]
            yield {code: both[name] for code in present if (name := find_name(code, own))}
        elif _knows_its_events(trained) or not is_partial:
            yield found


def _knows_its_events(trained: Trained) -> bool:
    """Arrays have no events, and the numbers in epochs may have been made up for annotations."""
    is_annotated = trained.cut == "epochs" and not all(map(str.isdigit, trained.cues))
    return is_annotated or trained.cut in ("events", "spans")
