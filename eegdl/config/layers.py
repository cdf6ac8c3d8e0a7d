"""Building a config from files, flags and keywords, where later settings win."""

import copy
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

from eegdl.config import text as config_text
from eegdl.config.schema import Config
from eegdl.config.text import Bare
from eegdl.config.types import convert
from eegdl.errors import InputError, unknown
from eegdl.text_files import read_text
from eegdl.training.settings import Given

Layer = str | os.PathLike[str] | Mapping[str, Any]
# Their entries are kept as written, and typed once they are applied as settings.
_DEFERRED = ("compare.vary", "compare.variants", "if_evoked")
_WRITTEN = ("filled_in", "if_evoked")
# Choosing another of these discards what was set for the old one.
_BELONGS_TO = {
    "model.name": ("args",),
    "features.kind": ("args",),
    "balance.method": ("args",),
    "data.dataset": ("args",),
    "split.scheme": ("folds", "test", "test_size", "outliers"),
}


def shipped_configs() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    installed = package / "shipped_configs"
    folder = installed if installed.is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def build_config(*layers: Layer, base: Config | None = None) -> Config:
    """Apply shipped configs by name, YAML files, and mappings of settings, in turn."""
    config = copy.deepcopy(base) if base else Config()
    for layer in layers:
        settings = list(
            _flattened(layer if isinstance(layer, Mapping) else _read(layer), Config, "")
        )
        # Choices go first, so that they do not discard arguments given beside them.
        # What a run wrote about its defaults goes last, or the defaults themselves would undo it.
        settings.sort(key=lambda setting: (setting[0] not in _BELONGS_TO, setting[0] in _WRITTEN))
        for key, value in settings:
            _apply(config, key, value)
    return config


def layers_from_flags(arguments: Sequence[str]) -> list[Layer]:
    """``--config NAME``, ``--section.key VALUE`` and ``--section.key=VALUE``, in order."""
    flags: list[tuple[str, list[str]]] = []
    for argument in arguments:
        if argument.startswith("--"):
            key, equals, value = argument[2:].partition("=")
            flags.append((key, [value] if equals else []))
        elif flags:
            flags[-1][1].append(argument)
        else:
            raise InputError(
                f"Expected an option such as --data.path or --config, not {argument!r}."
            )
    layers: list[Layer] = []
    for key, words in flags:
        if key == "config" and words:
            layers += words
            continue
        if not words and _kind_of(key) not in (bool, bool | None):
            raise InputError(f"--{key} needs a value.")
        values = [_flag_value(key, word) for word in words] or [True]
        if not layers or not isinstance(layers[-1], dict):
            layers.append({})
        layers[-1].pop(key, None)  # type: ignore[union-attr]
        layers[-1][key] = values[0] if len(values) == 1 else values  # type: ignore[index]
    return layers


def as_yaml(config: Config) -> str:
    return config_text.dump(_plain(asdict(config)))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Given):
        return str(value)
    return value.guess() if isinstance(value, Bare) else value


def _flag_value(key: str, word: str) -> Any:
    """A path or a pattern is taken as typed, braces and all."""
    if word.lstrip()[:1] in ("[", "{", "'", '"') and _kind_of(key) not in (str, str | None):
        return config_text.parse(word, f"The value of --{key}")
    return Bare(word)


def _read(source: str | os.PathLike[str]) -> Mapping[str, Any]:
    path, shipped = Path(source).expanduser(), shipped_configs()
    if not path.is_file():
        if str(source).removesuffix(".yaml") not in shipped:
            raise unknown(
                "config (no such file, and no shipped config of that name):", str(source), shipped
            )
        path = shipped[str(source).removesuffix(".yaml")]
    if path.stat().st_size > 4 * config_text.LARGEST_FILE:
        raise InputError(f"{path} is too large for a config: the limit is 1,000,000 characters.")
    content = config_text.parse(read_text(path), str(path))
    if isinstance(content, Bare) and content.is_null:
        return {}
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold sections such as 'data:' and 'model:'.")
    return content


@cache
def _fields(section: type) -> dict[str, Any]:
    return get_type_hints(section)


def _field(section: type, name: str, prefix: str) -> str:
    normal = name.strip().lower().replace("-", "_")
    if normal not in _fields(section):
        raise unknown("config key", prefix + name, [prefix + known for known in _fields(section)])
    return normal


def _flattened(values: Mapping[str, Any], section: type, prefix: str) -> Iterator[tuple[str, Any]]:
    """Settings by their full key. A key may go on into a mapping, as ``model.args.F1`` does."""
    for written, value in values.items():
        first, _, rest = str(written).partition(".")
        name = _field(section, first, prefix)
        kind = _fields(section)[name]
        if not (isinstance(kind, type) and is_dataclass(kind)):
            yield prefix + name + (f".{rest}" if rest else ""), value
        elif rest or isinstance(value, Mapping):
            yield from _flattened({rest: value} if rest else value, kind, f"{name}.")
        elif not (value is None or (isinstance(value, Bare) and value.is_null)):
            keys = ", ".join(f"{name}.{key}" for key in _fields(kind))
            raise InputError(f"{name} is a section, and cannot be {value!r}. Its keys are: {keys}.")


def _locate(key: str) -> tuple[str | None, str, str, Any]:
    """The section, field, entry within the field, and the field's type."""
    first, _, rest = key.partition(".")
    kind = _fields(Config)[first]
    if not (isinstance(kind, type) and is_dataclass(kind)):
        return None, first, rest, kind
    name, _, entry = rest.partition(".")
    return first, name, entry, _fields(kind)[name]


def _kind_of(key: str) -> Any:
    if "." not in key and is_dataclass(_fields(Config)[_field(Config, key, "")]):
        return dict
    _, _, entry, kind = _locate(next(_flattened({key: None}, Config, ""))[0])
    return Any if entry else kind


def _apply(config: Config, key: str, value: Any) -> None:
    section, name, entry, kind = _locate(key)
    owner = config if section is None else getattr(config, section)
    field, old = ".".join(filter(None, (section, name))), getattr(owner, name)
    if entry and "dict" not in str(kind):
        raise InputError(f"Unknown config key {key!r}: {field} has no keys of its own.")
    value = {entry: value} if entry else value
    new = (
        dict(value)
        if field in _DEFERRED and isinstance(value, Mapping)
        else convert(value, kind, field)
    )
    merges = entry or name in ("args", "trainer", "slurm")
    if merges and new and isinstance(old, dict):
        new = {**old, **new}
    if field == "model.paradigm":
        _check_new_paradigm(config, old, str(new))
    if field == "model.name" and old not in (None, new):
        config.if_evoked = {}
        for filled in list(config.filled_in):
            _apply(config, filled, "auto" if filled == "balance.method" else None)
    has_entries = field in ("trainer", "model.args")
    touched = [f"{field}.{each}" for each in value or ()] if has_entries else [field]
    _keep_for_evoked(config, touched, new)
    config.filled_in = [each for each in config.filled_in if each not in touched]
    if field in _BELONGS_TO and old not in (None, "auto", new):
        for dependent in _BELONGS_TO[field]:
            setattr(owner, dependent, getattr(type(owner)(), dependent))
    setattr(owner, name, new)


def _check_new_paradigm(config: Config, old: str, new: str) -> None:
    """A stored config holds the values of one recipe, or of two if it has ``if_evoked``."""
    is_same = new == old or (old, new) == ("auto", "induced")
    if "optim.lr" in config.filled_in and not (is_same or config.if_evoked):
        raise InputError(
            f"model.paradigm cannot become {new}: this config was written by a run, and holds "
            "the defaults of another. Start from the config that the run was given."
        )


def _keep_for_evoked(config: Config, touched: list[str], new: Any) -> None:
    """A setting of the user's holds under either paradigm."""
    switches = "model.name" in config.if_evoked
    if switches and touched == ["model.name"]:
        config.if_evoked = {}
    for key in config.if_evoked.keys() & touched:
        if switches and key.startswith("model.args."):
            # The other model starts from no arguments, so it needs its own copy.
            config.if_evoked[key] = new[key.removeprefix("model.args.")]
        else:
            del config.if_evoked[key]
