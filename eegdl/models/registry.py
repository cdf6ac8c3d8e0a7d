"""Every model by name."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from inspect import signature
from typing import Any, Literal

from eegdl.arguments import construct
from eegdl.errors import InputError, unknown
from eegdl.models import recipes
from eegdl.models.from_braindecode import PREFIX, braindecode_factory
from eegdl.models.recipes import Recipe, Task

_OF_COVARIANCE = ("classical.riemann:Riemann", "classical.csp_lda:CspLda", "powernet:PowerNet")


@dataclass(frozen=True)
class ModelSpec:
    """How to build a model, and what it needs.

    ``factory`` is a constructor, or ``module:Class`` inside this package. ``features`` is the
    default ``features.kind``; ``ssvep_features`` replaces it when classes have frequencies.
    ``for_some_channels`` are the arguments that let it train on a selection of the electrodes.
    ``analysis`` names the module of ``eegdl.analyses`` with its own metrics and report section.
    ``against_oversampling`` is why it cannot train on synthetic trials, if so.
    ``baseline_for`` are the kinds of data on which it is the classical control.
    ``stacks`` says that ``models.stacked`` can train several of it in one pass.
    ``reads_both`` says that one such network on whole trials serves rhythms and waveforms alike.
    """

    factory: str | Callable[..., Any]
    recipe: Callable[[Task], Recipe] = recipes.convolutional
    features: str = "raw"
    ssvep_features: str | None = None
    kind: Literal["network", "autoencoder", "estimator"] = "network"
    signals_only: bool = False
    for_some_channels: Mapping[str, Any] = field(default_factory=dict)
    analysis: str | None = None
    against_oversampling: str | None = None
    baseline_for: tuple[str, ...] = ()
    stacks: bool = False
    reads_both: bool = False

    @property
    def ignores_timing(self) -> bool:
        return self.factory in _OF_COVARIANCE

    def constructor(self) -> Callable[..., Any]:
        if not isinstance(self.factory, str):
            return self.factory
        module, name = self.factory.split(":")
        return getattr(import_module(f"eegdl.models.{module}"), name)

    def takes_class_weights(self) -> bool:
        return (
            self.kind != "estimator" or "class_weight" in signature(self.constructor()).parameters
        )


def _on_features(factory: str, **settings: Any) -> ModelSpec:
    return ModelSpec(factory, recipes.dense, "band-power", "ssvep-peaks", **settings)


def _on_signals(factory: str, **settings: Any) -> ModelSpec:
    return ModelSpec(factory, kind="estimator", signals_only=True, **settings)


_MODELS: dict[str, ModelSpec] = {
    "eegnet": ModelSpec("eegnet:EEGNet", recipes.eegnet, stacks=True),
    "eegnet3d": ModelSpec(
        "eegnet3d:EEGNet3D",
        recipes.eegnet3d,
        signals_only=True,
        for_some_channels={"allow_missing": True},
        stacks=True,
    ),
    "powernet": ModelSpec("powernet:PowerNet", recipes.powernet, signals_only=True, stacks=True),
    "flickernet": ModelSpec(
        "flickernet:FlickerNet",
        recipes.flickernet,
        signals_only=True,
        stacks=True,
        reads_both=True,
    ),
    "deep-scu": ModelSpec("deep_scu:DeepSCU"),
    "podnet": ModelSpec("podnet:PodNet"),
    "mlp": _on_features("mlp:MLP", stacks=True),
    "vaf": _on_features("vaf:VAFNet", analysis="learned_activations", stacks=True),
    "beta-vae": ModelSpec(
        "beta_vae:BetaVAE", recipes.autoencoder, kind="autoencoder", analysis="latents"
    ),
    "ovo": _on_features("one_vs_one:OneVsOne", analysis="competence"),
    "drcw-ovo": _on_features("one_vs_one:DrcwOvo", analysis="competence"),
    "newaxovo": _on_features("one_vs_one:Newaxovo", analysis="competence"),
    "enna": _on_features("enna:ENNA"),
    "cca": _on_signals("classical.cca:CCA"),
    "fbcca": _on_signals("classical.fbcca:FBCCA", baseline_for=("flicker",)),
    "csp-lda": _on_signals("classical.csp_lda:CspLda"),
    "riemann": _on_signals("classical.riemann:Riemann", baseline_for=("rhythms",)),
    "xdawn": _on_signals("classical.xdawn:Xdawn", baseline_for=("evoked",)),
    "trca": _on_signals("classical.trca:TRCA", baseline_for=("phase-coded",)),
    "ws-aiec": ModelSpec(
        "wsaiec.ensemble:WsAiec",
        kind="estimator",
        analysis="ensemble_members",
        against_oversampling="would validate its members on synthetic trials",
    ),
    "knn": _on_features("classical.knn:KNN", kind="estimator"),
    "svm": _on_features(
        "classical.svm:SVM", kind="estimator", baseline_for=("features", "flicker and rest")
    ),
}
_BUILT_IN = frozenset(_MODELS)
_BUILT_FROM = "_eegdl_built_from"


def names() -> list[str]:
    """The registered models. ``braindecode:<Class>`` works as well."""
    return list(_MODELS)


def baseline_for(kind_of_data: str) -> str:
    return next(name for name, spec in _MODELS.items() if kind_of_data in spec.baseline_for)


def first_of_kind(kind: str) -> str:
    return next(name for name, spec in _MODELS.items() if spec.kind == kind)


def register(name: str, network: Callable[..., Any], *, features: str = "raw") -> None:
    """Make your own network available as ``model.name``.

    ``network`` is called with whichever of ``n_chans``, ``n_times``, ``n_outputs``, ``sfreq`` and
    ``ch_names`` it names, and with ``model.args``. It returns an ``nn.Module`` from
    (batch, n_chans, n_times) to logits. Register it again before loading its checkpoints.
    """
    if name in _BUILT_IN or name.startswith(PREFIX):
        raise InputError(f"The model name {name!r} belongs to eegdl: choose another.")
    recipe = recipes.convolutional if features == "raw" else recipes.dense
    _MODELS[name] = ModelSpec(network, recipe, features)


def registered_by_user() -> dict[str, ModelSpec]:
    return {name: spec for name, spec in _MODELS.items() if name not in _BUILT_IN}


def adopt(specs: Mapping[str, ModelSpec]) -> None:
    """Take over in a worker what was registered in the calling process."""
    _MODELS.update(specs)


def lookup(name: str) -> ModelSpec:
    if name.startswith(PREFIX):
        theirs = name.removeprefix(PREFIX)
        recipe = recipes.braindecode_eegnet if theirs == "EEGNet" else recipes.convolutional
        return ModelSpec(braindecode_factory(theirs), recipe, signals_only=True)
    if name not in _MODELS:
        raise unknown("model", name, [*_MODELS, f"{PREFIX}<Class>"])
    return _MODELS[name]


def build(
    name: str,
    *,
    n_chans: int,
    n_times: int,
    n_outputs: int,
    sfreq: float,
    ch_names: Sequence[str] | None = None,
    classes: Sequence[str] | None = None,
    frequencies: Mapping[str, float] | None = None,
    is_signal: bool = True,
    seed: int = 0,
    **args: Any,
) -> Any:
    """An untrained model: a network from (batch, n_chans, n_times) to logits, or an estimator.

    SSVEP decoders need ``classes`` and their ``frequencies``. ``is_signal`` is False when the
    last axis holds features. ``seed`` is for estimators; networks draw from torch's generator.
    """
    return build_from(
        name,
        args,
        n_chans=n_chans,
        n_times=n_times,
        n_outputs=n_outputs,
        sfreq=sfreq,
        ch_names=ch_names,
        classes=tuple(classes or frequencies or map(str, range(n_outputs))),
        frequencies=dict(frequencies or {}),
        is_signal=is_signal,
        seed=seed,
    )


def build_from(name: str, args: Mapping[str, Any], **about_data: Any) -> Any:
    """``build`` with a user's arguments kept apart, so that none can pose as a fact of the data."""
    spec = lookup(name)
    model = construct(spec.constructor(), f"model {name!r}", about_data, args)
    if spec.kind != "estimator":
        # An argument such as a class could only be stored as pickled code.
        with suppress(TypeError, AttributeError):
            vars(model)[_BUILT_FROM] = _plain({"name": name, "args": args, "data": about_data})
    return model


def built_from(network: object) -> dict[str, Any] | None:
    """The ``name``, ``args`` and facts of the ``data`` that ``build_from`` made it from."""
    return vars(network).get(_BUILT_FROM)


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [_plain(item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise TypeError(value)
