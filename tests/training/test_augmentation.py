import pytest
import torch

from eegdl import InputError
from eegdl.training import Augmentation

NAMES, CLASSES = ["C3", "Cz", "C4"], ["Left hand", "feet", "right hand"]


def batch():
    """Each class is loud on its own channel, and all channels sit at a level of 5."""
    torch.manual_seed(0)
    y = torch.arange(300) % 3
    return torch.randn(300, 3, 64) * (1 + 2 * torch.eye(3)[y, :, None]) + 5, y


@pytest.mark.parametrize(
    "strengths", [{"superpose": 1}, {"segments": 4}, {"gain": 0.1}, {"mirror": 0.5}], ids=str
)
def test_each_class_keeps_its_level_and_power(strengths):
    x, y = batch()
    changed, labels = Augmentation(strengths, NAMES, CLASSES)(x.clone(), y)
    assert (changed - x).abs().mean() > 0.05
    for label in range(3):
        own = changed[labels == label]
        torch.testing.assert_close(own.std((0, 2)), 1 + 2 * torch.eye(3)[label], rtol=0.06, atol=0)
        torch.testing.assert_close(own.mean((0, 2)), torch.full((3,), 5.0), rtol=0.05, atol=0)


def test_a_trial_without_classmates_is_not_superposed():
    x, y = (each[:3] for each in batch())
    torch.testing.assert_close(Augmentation({"superpose": 1})(x, y)[0], x)


def test_masks_silence_their_share():
    x, y = batch()
    silent = Augmentation({"channel_mask": 0.3})(x, y)[0].std(2) < 1e-5
    assert silent.float().mean() == pytest.approx(0.3, abs=0.05)
    silent = torch.fft.rfft(Augmentation({"frequency_mask": 0.4})(x, y)[0]).abs() < 1e-3
    assert silent.float().mean() == pytest.approx(0.19, abs=0.03)


@pytest.mark.parametrize(
    ("names", "classes", "message"),
    [
        (["C3", "Cz"], CLASSES, "C3"),
        (["Ch1", "Ch2"], CLASSES, "10-05"),
        (NAMES, ["right", "foot"], "image of right"),
    ],
)
def test_mirroring_needs_pairs(names, classes, message):
    with pytest.raises(InputError, match=message):
        Augmentation({"mirror": 0.5}, names, classes)
