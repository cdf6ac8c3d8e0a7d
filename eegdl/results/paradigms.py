"""What the folds found their classes to differ in, as a run tells it."""

from collections.abc import Mapping

from eegdl.config.paradigms import under
from eegdl.config.schema import Config
from eegdl.models import registry
from eegdl.training.paradigm import Paradigm

_DIFFERENCES = {
    "evoked": "in a waveform that is locked to the event",
    "both": "both in rhythms and in a waveform that is locked to the event",
    "induced": "in no waveform that is locked to the event",
}
_TRAINED = {
    "evoked": "the network trained on whole trials",
    "both": "a network on crops and one on whole trials were averaged",
    "induced": "the network trained on crops, as for rhythms",
}


def describe_paradigms(counts: Mapping[Paradigm, int], config: Config) -> list[str]:
    """A sentence for each paradigm that was found, the most common first."""
    if config.model.paradigm != "auto":
        return []
    total, sentences = sum(counts.values()), []
    for paradigm, count in counts.items():
        where = "every fold" if count == total else f"{count} of {total} folds"
        sentence = f"On the training side of {where}, the classes differed {_DIFFERENCES[paradigm]}"
        used = under(config, paradigm).model.paradigm
        chose_crops = "model.crop" in config.if_evoked
        sentences.append(f"{sentence}{f', so {_TRAINED[used]}' * chose_crops}.")
    return sentences


def paradigm_warnings(counts: Mapping[Paradigm, int], config: Config) -> list[str]:
    """For a decoder that is blind to the only difference that most folds found."""
    if config.model.paradigm != "auto" or 2 * counts.get("evoked", 0) <= sum(counts.values()):
        return []
    used = under(config, "evoked")
    if used.features.kind != "raw" or registry.lookup(str(used.model.name)).ignores_timing:
        blind, advice = f"{used.model.name} here ignores", "Try eegnet, xdawn or trca"
    elif used.model.crop:
        blind, advice = "random crops discard", "Set model.crop 0"
    else:
        return []
    return [f"The classes differ {_DIFFERENCES['evoked']}, whose timing {blind}. {advice}."]
