"""What the folds found their classes to differ in, as a run tells it."""

from collections.abc import Mapping

from eegdl.config.paradigms import under
from eegdl.config.schema import Config
from eegdl.models import registry
from eegdl.training.paradigm import Finding

_WAVEFORM = "a waveform that is locked to the event"
_CLEAR = {
    "evoked": f"the classes differed in {_WAVEFORM}",
    "both": f"the classes differed both in rhythms and in {_WAVEFORM}",
}
_HINTED = f"there was only a hint of {_WAVEFORM}"
_NONE = "no waveform that is locked to the event was found"
# Above this, a decoder has found another way to the difference.
_GOOD_SCORE = 0.9
_TRAINED = {
    "evoked": "the network trained on whole trials",
    "both": "a network on crops and one on whole trials were averaged",
    "induced": "the network trained on crops, as for rhythms",
}


def describe_paradigms(counts: Mapping[Finding, int], config: Config) -> list[str]:
    """A sentence for each paradigm that was found, the most common first."""
    if config.model.paradigm != "auto":
        return []
    total, sentences = sum(counts.values()), []
    for (paradigm, is_clear, _), count in counts.items():
        where = "every fold" if count == total else f"{count} of {total} folds"
        seen = _CLEAR[paradigm] if is_clear else _NONE if paradigm == "induced" else _HINTED
        sentence = f"On the training side of {where}, {seen}"
        used = under(config, paradigm).model.paradigm
        chose_crops = "model.crop" in config.if_evoked
        sentences.append(f"{sentence}{f', so {_TRAINED[used]}' * chose_crops}.")
    return sentences


def paradigm_warnings(
    counts: Mapping[Finding, int], config: Config, score: float | None
) -> list[str]:
    """For a decoder that is blind to the only difference that most folds found."""
    is_usual = 2 * counts.get(Finding("evoked", is_clear=True), 0) > sum(counts.values())
    if not is_usual or (score or 0) > _GOOD_SCORE:
        return []
    used = under(config, "evoked")
    if used.features.kind != "raw" or registry.lookup(str(used.model.name)).ignores_timing:
        blind, advice = f"{used.model.name} here ignores", "Try eegnet, xdawn or trca"
    elif used.model.crop:
        blind, advice = "random crops discard", "Set model.crop 0"
    else:
        return []
    return [f"The classes differ in {_WAVEFORM}, whose timing {blind}. {advice}."]
