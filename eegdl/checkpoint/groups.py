"""Subjects and sessions, as a decoder's normalisation knows them."""

from dataclasses import replace

import numpy as np

from eegdl.arrays import Array
from eegdl.data.names import same_name
from eegdl.data.trials import Trials
from eegdl.errors import listing
from eegdl.transforms.normalisation import UNNAMED, Group, Normaliser


def group_names(rows: Trials) -> tuple[Array, Array]:
    """Subjects and sessions, without the "1" that stands in where the input named none."""
    blank = np.full(len(rows), UNNAMED)
    return (
        blank if "subject" in rows.unnamed else rows.subject,
        blank if "session" in rows.unnamed else rows.session,
    )


def with_known_groups(normaliser: Normaliser, rows: Trials) -> Trials:
    """Names each row's subject and session as the normalisation knows them, or adds a note."""
    if not normaliser.is_grouped:
        return rows
    pairs = list(zip(*group_names(rows), strict=True))
    asked = {pair: normaliser.group_of(*pair) for pair in set(pairs)}
    known = {pair: _known_group(group, list(normaliser.groups)) for pair, group in asked.items()}
    strangers = {"/".join(filter(None, asked[p])) or "not given" for p in known if not known[p]}
    if strangers and not normaliser.calibrated:
        choices = ["/".join(group) for group in normaliser.groups if any(group)]
        rows = rows.with_notes(
            f"The decoder normalises by {normaliser.scope}, and has no statistics for this one "
            f"({listing(sorted(strangers), 5)}), so it uses those of all training trials. Name "
            f"one that it knows ({listing(choices, 8)}), or calibrate it on unlabelled trials."
        )
    subject, session = np.array([(*(known[p] or asked[p]), p[1])[:2] for p in pairs]).T
    return replace(rows, subject=subject, session=session, unnamed=())


def in_known_spelling(normaliser: Normaliser, rows: Trials) -> tuple[Array, Array]:
    """``group_names``, so that calibrating subject 1 replaces the statistics of 01."""
    names = list(group_names(rows))
    for place, column in enumerate(names):
        known = {group[place] for group in normaliser.groups if len(group) > place} - {UNNAMED}
        spelling = {}
        for name in set(column.tolist()) - known - {UNNAMED}:
            if len(same := [other for other in known if same_name(name, other)]) == 1:
                spelling[name] = same[0]
        names[place] = np.array([spelling.get(name, name) for name in column.tolist()])
    return names[0], names[1]


def rows_by_group(normaliser: Normaliser, subject: Array, session: Array) -> dict[Group, Array]:
    """The rows that share their statistics. The empty group stands for everyone."""
    if not normaliser.is_grouped:
        return {(): np.arange(len(subject))}
    return normaliser.rows_of(subject, session)


def _known_group(asked: Group, groups: list[Group]) -> Group | None:
    """A name that is left out is filled in where only one is possible."""
    if asked in groups:
        return asked
    fitting = [
        group
        for group in groups
        if all(a == UNNAMED or same_name(a, g) for a, g in zip(asked, group, strict=True))
    ]
    return fitting[0] if len(fitting) == 1 else None
