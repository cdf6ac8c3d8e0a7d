"""Bringing what earlier releases stored up to today's content."""

from dataclasses import replace
from typing import Any

import numpy as np

from eegdl.data.settings import DataSettings
from eegdl.transforms.pipeline import InputPipeline
from eegdl.transforms.preprocessing import Preprocessor
from eegdl.transforms.ranges import UsualRange
from eegdl.transforms.reference import Reference
from eegdl.transforms.source import Source, band_of

_DRAWN = 16
# A trial's peak-to-peak amplitude in deviations, and how far off such estimates can be.
_PEAK_TO_PEAK, _ROUGH = 5.5, 2.0


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    if content["format"] == 1:
        content["preprocessing"]["filters_on"] = "window"
        content["eyes"] = None
    return content


def completed(
    source: Source,
    data: DataSettings,
    steps: Preprocessor,
    pipeline: InputPipeline,
    reference: Reference,
) -> Source:
    """A source from before it stated everything, with what the rest of its checkpoint tells."""
    if source.classes:
        return source
    is_whole = any(name in (data.pattern or "") for name in ("{label", "{group"))
    return replace(
        source,
        band=band_of(steps),
        resample=steps.resample,
        classes=pipeline.layout.classes,
        cut="whole" if is_whole else None,
        ranges=() if source.feature_names else _ranges(source, pipeline, reference),
    )


def _ranges(
    source: Source, pipeline: InputPipeline, reference: Reference
) -> tuple[UsualRange, ...]:
    normaliser = pipeline.normaliser
    if reference.is_signal and normaliser.pooled is not None:
        # Noise with the training inputs' spectrum, scaled back to what was preprocessed.
        drawn, scalings = reference.draw(_DRAWN, 0), {(): normaliser.pooled} | normaliser.groups
        found = (UsualRange.of(s.inverse(drawn), np.arange(_DRAWN), g) for g, s in scalings.items())
        # A few artefacts inflate the spectrum, so the usual trial may be much smaller.
        floor = source.amplitude / _PEAK_TO_PEAK or np.inf
        return tuple(
            replace(
                each,
                low=tuple(np.minimum(each.low, floor) / _ROUGH),
                high=tuple(np.multiply(each.high, _ROUGH)),
                common=None,
            )
            for each in found
        )
    if not source.amplitude:
        return ()
    size, count = source.amplitude / _PEAK_TO_PEAK, len(pipeline.layout.ch_names)
    return (UsualRange((size / _ROUGH,) * count, (size,) * count, (size * _ROUGH,) * count),)
