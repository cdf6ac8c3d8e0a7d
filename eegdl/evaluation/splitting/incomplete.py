"""Subjects who lack a class, as a sleeper may lack deep sleep."""

from eegdl.data.names import distinct
from eegdl.errors import listing
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.settings import SplitSettings
from eegdl.evaluation.splitting.folds import resolve_scheme
from eegdl.evaluation.splitting.schemes import SCHEMES


def lacking_a_class(design: Design, settings: SplitSettings) -> dict[str, list[str]]:
    """The classes that each such subject lacks, where every subject gets a model of their own.

    Empty if nobody has them all, since then no study would be left.
    """
    rows, lacking = design.rows, {}
    subjects = distinct(rows.subject)
    for subject in subjects:
        own = set(rows.y[rows.subject == subject].tolist())
        if absent := [name for i, name in enumerate(rows.classes) if i not in own]:
            lacking[subject] = absent
    if len(lacking) in (0, len(subjects)):
        return {}
    return {} if SCHEMES[resolve_scheme(design, settings).scheme].pools_subjects else lacking


def describe_lacking(lacking: dict[str, list[str]]) -> str:
    who = (f"{subject} (no trial of {listing(absent, 4)})" for subject, absent in lacking.items())
    return (
        f"Left out subject {listing(who, 8)}, since a subject's own model needs every class. To "
        "score them too, use split.scheme subject, or fewer classes in data.classes."
    )
