"""A digest of a network that a user registered, which changes when they edit it."""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

from torch import nn

from eegdl.models import registry
from eegdl.results.study import Study
from eegdl.training.assembly import assemble
from eegdl.training.process_state import seeded
from eegdl.transforms.pipeline import InputPipeline, Layout

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PLAIN = (bool, int, float, str, bytes, type(None))


def network_digest(study: Study) -> str | None:
    """Of its layers as built, and of the user's code behind them. None for eegdl's own models.

    Compiled code is compared, since a notebook has no source file, and a comment changes nothing.
    """
    plan, trials = study.config.plan(), study.prepared.trials
    spec = registry.registered_by_user().get(str(plan.model.name))
    if spec is None:
        return None
    features = plan.features
    pipeline = InputPipeline(
        Layout.of(trials), features=str(features.kind), feature_args=features.args
    )
    with seeded(0):
        network = assemble(plan, pipeline)
    seen: dict[int, Any] = {}
    parts = [*_described(spec.factory, seen), *_described(network, seen)]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _described(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    """Lists and dicts count only inside a layer: elsewhere they may be a log that grows."""
    if isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, tuple):
        for item in value:
            yield from _described(item, seen)
    elif isinstance(value, frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, CodeType | FunctionType | type | partial | nn.Module):
        if id(value) not in seen:
            seen[id(value)] = value
            yield from _described(_parts(value), seen)
    elif callable(value):
        yield str(getattr(value, "__name__", type(value).__name__))


def _parts(value: Any) -> tuple[Any, ...]:
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_consts
    if isinstance(value, partial):
        return value.func, value.args, tuple(sorted(value.keywords.items()))
    if isinstance(value, nn.Module):
        settings = (
            (name, _frozen(item))
            for name, item in vars(value).items()
            if name not in vars(nn.Module()) and (name[0] != "_" or _is_users(type(value)))
        )
        weights = (
            (name, tuple(each.shape)) for name, each in value.named_parameters(recurse=False)
        )
        return type(value), tuple(settings), tuple(weights), tuple(value.named_children())
    if not _is_users(value):
        return (value.__qualname__,)
    if isinstance(value, type):
        members = (
            (name, getattr(item, "__func__", getattr(item, "fget", item)))
            for name, item in vars(value).items()
            if isinstance(item, FunctionType) or not name.startswith("__")
        )
        return value.__bases__, tuple(members)
    named = list(_names(value.__code__))
    names, known = [name for _, name in named], value.__globals__
    used = [known[name] for is_global, name in named if is_global and name in known]
    for module in [each for each in used if isinstance(each, ModuleType) and _is_users(each)]:
        used += [vars(module)[name] for name in names if name in vars(module)]
    for cell in value.__closure__ or ():
        with suppress(ValueError):
            used.append(cell.cell_contents)
    return value.__code__, value.__defaults__, tuple((value.__kwdefaults__ or {}).items()), *used


def _frozen(item: Any) -> Any:
    if isinstance(item, dict):
        return _frozen(list(item.items()))
    return tuple(map(_frozen, item)) if isinstance(item, list | tuple) else item


def _names(code: CodeType) -> Iterator[tuple[bool, str]]:
    """What it or a function inside it names, and whether as a global or else an attribute."""
    for step in dis.get_instructions(code):
        if step.opcode in dis.hasname:
            yield step.opname in ("LOAD_GLOBAL", "LOAD_NAME"), step.argval
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _is_users(value: Any) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
    if name == "__main__":
        return True
    if name.partition(".")[0] in ("eegdl", *sys.stdlib_module_names):
        return False
    return not str(getattr(sys.modules.get(name), "__file__", "")).startswith(_INSTALLED)
