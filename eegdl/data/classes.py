"""From event codes to class names, as ``data.classes`` says."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from eegdl.data.names import NO_LABEL, as_text, same_name
from eegdl.errors import InputError

_IN_RUNS = re.compile(r"(.+)@([\w\s,+-]+)")
_BRAINVISION_STIMULUS = re.compile(r"Stimulus/S\s*([0-9]+)")


class _Rule(NamedTuple):
    name: str
    written: str
    code: str
    runs: tuple[str, ...]


class ClassMap:
    """Looks up the class of an event. Without ``classes``, every code is a class of its own."""

    def __init__(self, classes: Mapping[Any, Any] | None) -> None:
        self.names = tuple(as_text(name) for name in classes or ())
        self._rules: list[_Rule] = []
        for name, codes in (classes or {}).items():
            listed = codes if isinstance(codes, list | tuple) else [codes]
            if not listed or any(code is None or not as_text(code) for code in listed):
                raise InputError(f"data.classes gives no event code for the class {name!r}.")
            self._rules += [_rule(as_text(name), as_text(code)) for code in listed]

    def codes_of(self, name: str) -> list[str]:
        return [rule.written for rule in self._rules if rule.name == name]

    def resolve(self, codes: Iterable[str], run: str) -> dict[str, str]:
        """The class of each of one run's ``codes`` that has one."""
        present = set(codes) - {NO_LABEL}
        if not self.names:
            return {code: code for code in present}
        found: dict[str, str] = {}
        for rule in self._rules:
            if rule.written in present:
                matches = {rule.written}
            elif not rule.runs or any(same_name(run, other) for other in rule.runs):
                matches = _matching(rule.code, present)
            else:
                continue
            for code in matches:
                if found.setdefault(code, rule.name) != rule.name:
                    raise InputError(
                        f"data.classes gives the event {code!r} to both {found[code]!r} and "
                        f"{rule.name!r}. If its meaning depends on the run, write {code}@RUN+RUN."
                    )
        return found

    def mentioned(self, codes: Iterable[str]) -> set[str]:
        """Those of ``codes`` that stand for a class in any run."""
        present = set(codes)
        return {code for rule in self._rules for code in _matching(rule.code, present)}

    def near_misses(self, unused: Iterable[str]) -> list[str]:
        """Those of ``unused`` that differ from a code of a class only in case or spaces."""
        exact = {rule.code for rule in self._rules}
        loose = {_key(code) for code in exact}
        return sorted(code for code in unused if code not in exact and _key(code) in loose)


def find_name(given: str, names: Sequence[str]) -> str | None:
    """The one of ``names`` that a label, an event or a column stands for, as ``ClassMap`` reads.

    The exact spelling goes first. Otherwise case, spaces and the form of a number do not count.
    """
    if given in names:
        return given
    spellings = _spellings(given)
    alike = [name for name in names if _key(name) in spellings]
    return alike[0] if len(alike) == 1 else None


def _rule(name: str, written: str) -> _Rule:
    if match := _IN_RUNS.fullmatch(written):
        return _Rule(name, written, match[1].strip(), tuple(re.findall(r"[\w-]+", match[2])))
    return _Rule(name, written, written, ())


def _matching(wanted: str, present: set[str]) -> set[str]:
    # The exact spelling goes first, so that `a` and `A` stay apart in a file that has both.
    if wanted in present:
        return {wanted}
    return {code for code in present if _key(wanted) in _spellings(code)}


def _spellings(code: str) -> set[str]:
    """MNE calls BrainVision's marker 1 ``Stimulus/S  1``; people write ``S1`` or ``1``."""
    spellings = {_key(code)}
    if code.startswith(("Stimulus/", "Response/", "Comment/", "Event/", "Marker/")):
        spellings.add(_key(code.partition("/")[2]))
    if match := _BRAINVISION_STIMULUS.fullmatch(code):
        spellings.add(_key(match[1]))
    return spellings


def _key(code: str) -> str:
    with suppress(ValueError):
        return as_text(float(code))
    return "".join(unicodedata.normalize("NFC", code).split()).casefold()
