"""Training steps, explanations and one prediction, each beside the usual way to do it."""

import tempfile
from collections.abc import Callable, Iterator

import numpy as np
import torch
from braindecode.models import EEGNet
from captum.attr import IntegratedGradients
from torch import Tensor, nn

import eegdl
from benchmarks.measure import Case, Work
from eegdl.data.axes import Axes
from eegdl.explain.attribution import perturbations
from eegdl.explain.attribution.explainer import Explainer
from eegdl.explain.components import components_of
from eegdl.explain.grading import curves
from eegdl.explain.settings import ExplainSettings
from tests.literal import literal_eegnet3d

SFREQ = 160
# Captum and the loops get the batch size that suits them best on a CPU.
THEIR_BATCH = 4


def _pair(shape: tuple[int, int, int], device: torch.device, **sizes: int) -> list[nn.Module]:
    common = {"n_chans": shape[1], "n_times": shape[2], "n_outputs": 4, **sizes}
    return [
        eegdl.models.build("eegnet", sfreq=SFREQ, **common).to(device),
        EEGNet(**common).to(device),
    ]


def _step(network: nn.Module, x: Tensor) -> Work:
    y = torch.arange(len(x), device=x.device) % 4
    optimiser = torch.optim.AdamW(network.parameters(), fused=True)

    def step() -> None:
        optimiser.zero_grad()
        nn.functional.cross_entropy(network(x), y).backward()
        optimiser.step()

    return step


def steps(device: torch.device) -> Iterator[Case]:
    for name, shape, sizes in (
        ("EEGNet-8,2 step", (64, 22, 1000), {"kernel_length": 64}),
        ("EEGNet-8,2 step", (64, 64, 640), {"kernel_length": 80}),
        ("SSVEP EEGNet step", (32, 10, 375), {"kernel_length": 250, "F1": 96, "D": 1}),
    ):
        x = torch.randn(shape, device=device)
        yield Case(f"{name} {shape}", *(_step(net, x) for net in _pair(shape, device, **sizes)))
    x = torch.randn(16, 21, 400, device=device)
    ours = eegdl.models.build("eegnet3d", n_chans=21, n_times=400, n_outputs=4, sfreq=100)
    literal = literal_eegnet3d(3, 7, 400, 4, F1=24, D=7, kernel_length=13, drop_prob=0.5)
    yield Case(
        "3D-EEGNet step (16, 21, 400)", _step(ours.to(device), x), _step(literal.to(device), x)
    )


def explanations(device: torch.device) -> Iterator[Case]:
    shape = (32, 64, 640)
    ours, theirs = (net.eval() for net in _pair(shape, device, kernel_length=80))
    theirs.requires_grad_(False)
    x = torch.randn(shape, device=device)
    X, target = x.cpu().numpy(), np.zeros(len(x), dtype=int)
    explainer = Explainer(ours, X, ExplainSettings(steps=50))
    captum = IntegratedGradients(theirs)
    yield Case(
        f"Integrated Gradients, 50 steps {shape}",
        lambda: explainer.attribute("ig", X, target, {}),
        lambda: [
            captum.attribute(one, target=0, internal_batch_size=THEIR_BATCH) for one in x.split(1)
        ],
        repeats=3,
    )

    few, model = x[:4], explainer.model
    channels = components_of(Axes(tuple(map(str, range(64))), sfreq=SFREQ), 640)["channel"]
    order = np.random.default_rng(0).permutation(64)
    masks = {"morf": curves.removing(order)[None], "lerf": curves.removing(order[::-1])[None]}
    kept = torch.as_tensor(np.concatenate(list(masks.values()), axis=1)[0]).to(x)[:, :, None]

    @torch.no_grad()
    def loop(variants: Callable[[Tensor], Tensor]) -> list[Tensor]:
        return [theirs(batch) for one in few for batch in variants(one).split(THEIR_BATCH)]

    yield Case(
        "MoRF + LeRF, 64 electrodes, 4 trials",
        lambda: [curves.trace(model, one, 0, channels, masks, model.zero[0]) for one in few],
        lambda: loop(lambda one: one * kept),
        repeats=3,
    )

    def permuted(one: Tensor) -> Tensor:
        copies, each = one.repeat(3, 64, 1, 1), torch.arange(64)
        copies[:, each, each] = torch.stack([0 * one, one.flip(1), one.amax(1, keepdim=True) - one])
        return copies.flatten(0, 1)

    yield Case(
        "Permutation, 64 electrodes, 4 trials",
        lambda: [perturbations.permuted_logits(model, one, channels) for one in few],
        lambda: loop(permuted),
        repeats=3,
    )


def predictions(device: torch.device) -> Iterator[Case]:
    """A default decoder, which band-passes, normalises and averages five crops."""
    for n_chans, n_times, sfreq, kernel in ((22, 1000, 250, 64), (64, 640, 160, 80)):
        X = np.random.default_rng(0).standard_normal((8, n_chans, n_times)).astype(np.float32)
        with tempfile.TemporaryDirectory() as scratch:
            run = eegdl.train(
                trials=eegdl.Trials.from_arrays(X, np.arange(8) % 4, sfreq),
                data={"band": [8, 40]},
                model={"name": "eegnet", "args": {"kernel_length": kernel}},
                split={"scheme": "none"},
                trainer={"max_epochs": 1},
                out=scratch,
            )
            decoder = eegdl.load(run.checkpoints[0], str(device))
        theirs = _pair((1, n_chans, n_times), device, kernel_length=kernel)[1].eval()
        x = torch.as_tensor(X[:1], device=device)
        yield Case(
            f"Decoder.predict (1, {n_chans}, {n_times})",
            lambda decoder=decoder, X=X: decoder.predict(X[:1]),  # type: ignore[misc]
            torch.no_grad()(lambda theirs=theirs, x=x: theirs(x)),
            repeats=200,
        )


def alternatives(device: torch.device) -> Iterator[Case]:
    """A way to go faster that eegdl does not take, against its plain step on 1 s crops."""
    sizes = {"n_chans": 21, "n_times": 160, "n_outputs": 4, "kernel_length": 32}
    compiled, plain = (eegdl.models.build("eegnet", sfreq=SFREQ, **sizes).to(device) for _ in "ab")
    x = torch.randn(30, 21, 160, device=device)
    yield Case("torch.compile", _step(torch.compile(compiled), x), _step(plain, x), 50)  # type: ignore[arg-type]


GROUPS = {
    "steps": steps,
    "explanations": explanations,
    "predictions": predictions,
    "alternatives": alternatives,
}
