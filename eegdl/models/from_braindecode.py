"""Any of braindecode's classifiers, as ``braindecode:<Class>``."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import nn

from eegdl.arguments import construct
from eegdl.data.channels import positions
from eegdl.errors import InputError, check_choice

PREFIX = "braindecode:"


def braindecode_factory(name: str) -> Callable[..., nn.Module]:
    """A constructor with our signature for the class ``name`` in braindecode's own registry."""
    classes = _classes()
    check_choice("braindecode model", name, sorted(classes))

    def factory(
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        ch_names: Sequence[str] | None = None,
        **args: Any,
    ) -> nn.Module:
        offered = {"n_chans": n_chans, "n_times": n_times, "n_outputs": n_outputs, "sfreq": sfreq}
        if "chs_info" in inspect.signature(classes[name]).parameters:
            offered["chs_info"] = _channel_info(ch_names)  # type: ignore[assignment]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            network = construct(classes[name], f"model '{PREFIX}{name}'", offered, args)
            with torch.no_grad():
                output = network.eval()(torch.zeros(2, n_chans, n_times))
        if getattr(output, "shape", None) != (2, n_outputs):
            raise InputError(f"{PREFIX}{name} does not give one logit a class for these trials.")
        return network.train()

    return factory


def _classes() -> dict[str, Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            from braindecode.models.util import models_dict
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(
            f"braindecode cannot be imported ({error}). A CPU-only torch beside PyPI's torchaudio "
            "is the usual cause: install torch and torchaudio from the same source, as "
            "`pip install --force-reinstall torch torchaudio` does."
        ) from error
    return dict(models_dict)


def _channel_info(ch_names: Sequence[str] | None) -> list[dict[str, Any]] | None:
    places = None if ch_names is None else positions(ch_names)
    if ch_names is None or places is None:
        return None
    import mne

    channels = mne.create_info(list(ch_names), 1.0, "eeg")["chs"]
    for channel, place in zip(channels, places, strict=True):
        channel["loc"][:3] = place
    return list(channels)
