"""The commands, as Python functions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from eegdl.errors import InputError
from eegdl.study.config import Config
from eegdl.study.config_layers import Layer, build_config
from eegdl.study.run import Output, Run

if TYPE_CHECKING:
    from eegdl.data.trials import Trials


def train(*configs: Layer | None, trials: Any = None, **settings: Any) -> Run:
    """Train, score and explain a decoder, as ``python train.py`` does.

    ``configs`` are shipped configs' names, YAML files or mappings, and ``settings`` are sections
    such as ``model={"name": "eegnet"}``. Later ones win. ``trials`` is data from Python in place
    of ``data.path``: ``Trials``, ``mne.Epochs``, ``mne.io.Raw``, ``(X, y)`` or a braindecode
    data set. Folds that failed are listed in ``run.metrics["failed_folds"]``.
    """
    config, given = _configure(configs, trials, settings)
    from eegdl.study.planning import Planner
    from eegdl.study.training import run_training

    return run_training(config, Planner(given))


def tune(*configs: Layer | None, trials: Any = None, **settings: Any) -> Run:
    """:func:`train`, with the settings in ``tune.space`` searched inside each fold."""
    if not _configure(configs, trials, settings)[0].tune.space:
        raise InputError(
            "Nothing to tune: set tune.space, such as {optim.lr: [0.001, 0.01]}, "
            "or add a shipped search-... config."
        )
    return train(*configs, trials=trials, **settings)


def compare(*configs: Layer | None, trials: Any = None, **settings: Any) -> Output:
    """Run the variants in ``compare`` on identical splits. Arguments are :func:`train`'s."""
    config, given = _configure(configs, trials, settings)
    from eegdl.study.comparison import run_comparison
    from eegdl.study.planning import Planner

    return run_comparison(config, Planner(given))


def audit(*configs: Layer | None, trials: Any = None, **settings: Any) -> Output:
    """Test how far a config's score can be believed. Arguments are :func:`train`'s."""
    config, given = _configure(configs, trials, settings)
    from eegdl.study.auditing import run_audit
    from eegdl.study.planning import Planner

    return run_audit(config, Planner(given))


def preprocess(*configs: Layer | None, trials: Any = None, **settings: Any) -> "Trials":
    """The filtered trials or windows that :func:`train` would split, for your own ``Trainer``."""
    config, given = _configure(configs, trials, settings)
    from eegdl.study.prepared import prepare, read

    return prepare(read(config.data, given), config.data).trials


def _configure(
    configs: tuple[Layer | None, ...], trials: Any, settings: Mapping[str, Any]
) -> tuple[Config, Any]:
    settings = dict(settings)
    data = settings.get("data")
    if data is not None and (not isinstance(data, Mapping) or "X" in data):
        if isinstance(data, str) or hasattr(data, "__fspath__"):
            settings["data"] = {"path": data}
        elif trials is None:
            trials = settings.pop("data")
    return build_config(*(layer for layer in configs if layer is not None), settings), trials
