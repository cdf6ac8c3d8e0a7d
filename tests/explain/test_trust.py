"""Whole analyses of a planted signal, and of a network that has learnt nothing."""

import numpy as np
import pytest
import torch
from helpers import CHANNELS, planted, results_of
from sklearn.datasets import load_digits
from torch import nn

import eegdl
from eegdl.explain import Latents, Segments, erd_maps, middle_level
from eegdl.explain.grading.summary import best_method
from eegdl.explain.middle import Stacked, depth_first
from eegdl.explain.scalp import region
from eegdl.runner.outputs import all_metrics

METHODS = ["deeplift", "ig", "lrp", "permutation"]


@pytest.fixture(scope="module")
def trained():
    explain = {"methods": METHODS, "sanity": True, "select": [1]}
    # With one source this strong, one seed in eight finds it even under shuffled labels.
    return results_of(
        planted(200),
        {"trainer.max_epochs": 30, "explain": explain, "seed": 1},
        whole=True,
        most_folds=1,
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_planted_electrode_interval_and_band_rank_first(trained, method):
    units = trained.metrics["explanations"][method]
    top = {
        unit: max(each["importance"], key=each["importance"].get) for unit, each in units.items()
    }
    assert top == {"channel": "C3", "time": "0.5-1 s", "band": "alpha"}
    assert (
        method == "permutation"
        or units["channel"]["ndcg"] > 0.9 > 0.8 > units["channel"]["random_ndcg"]
    )


def test_a_trained_network_passes_the_checks(trained):
    checks = trained.metrics["explanation_checks"]["deeplift"]
    assert (
        checks["trusted"]
        and "changes with random weights, changes with random labels" in checks["verdict"]
    )
    assert trained.metrics["best_method_by_ndcg"] in METHODS[:3]


def test_one_chosen_electrode_beats_a_random_one(trained):
    assert CHANNELS[trained.finished[0][1].analyses["selection"]["ranking"][0]] == "C3"
    selection = all_metrics(trained)["electrode_selection"]
    assert selection["top"][0] > 0.9 and selection["random"][0] < 0.8


def test_a_grid_network_that_mirrors_can_be_refitted_on_one_unpaired_electrode():
    settings = {
        "model": {"name": "eegnet3d", "args": {"grid": [["C3", "Cz", "C4"]], "F1": 2}},
        "optim.augment": {"mirror": 0.01},
        "trainer.max_epochs": 30,
        "explain": {"methods": ["deeplift"], "select": [1], "units": ["channel"]},
    }
    results = results_of(planted(200), settings, whole=True, most_folds=1)
    assert CHANNELS[results.finished[0][1].analyses["selection"]["ranking"][0]] == "C3"
    assert all_metrics(results)["electrode_selection"]["top"][0] > 0.9


def test_an_untrained_network_is_not_to_be_trusted():
    settings = {"trainer.max_epochs": 0, "explain": {"methods": METHODS, "sanity": True}}
    metrics = results_of(planted(), settings, whole=True).metrics
    assert "its explanations mean nothing" in metrics["warnings"][0]
    assert all("Not to be trusted" in metrics["explanation_checks"][m]["verdict"] for m in METHODS)


def test_a_map_that_ignores_the_model_fails_the_randomisation_check():
    """On inputs with one loud channel and one weight for each, any weights give the same map."""
    from eegdl.data.axes import Axes
    from eegdl.explain.grading.grader import Grader
    from eegdl.explain.grading.summary import method_checks
    from eegdl.explain.settings import ExplainSettings

    torch.manual_seed(0)
    network = nn.Sequential(nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(1, 2))
    X = planted(8).X[:, :1]
    settings = ExplainSettings(["ig"], sanity=True, trials="all")
    found = Grader(network, Axes(("C3",), sfreq=64), "01", X, settings).run(X, np.zeros(8, int))
    assert "much the same with random weights" in method_checks(found, True)["ig"]["verdict"]


def test_tied_permutation_importance_names_no_best_method(trained):
    import copy

    found = copy.deepcopy(trained.findings)
    found.accuracy_drop = {unit: 0 * drop for unit, drop in found.accuracy_drop.items()}
    assert best_method(found, "ndcg") is None


@pytest.mark.parametrize("model", ["riemann", "svm", "newaxovo"])
def test_perturbation_methods_explain_decoders_without_a_gradient(model):
    explain = {
        "methods": ["ig", "lime", "occlusion", "permutation"],
        "units": ["channel"],
        "max_trials": 8,
    }
    settings = {"model.name": model, "trainer.max_epochs": 30, "explain": explain}
    metrics = results_of(planted(96, amplitude=5), settings, whole=True, most_folds=1).metrics
    assert "no gradient" in metrics["explanation_checks"]["ig"]["verdict"]
    for method in ("lime", "occlusion", "permutation"):
        importance = metrics["explanations"][method]["channel"]["importance"]
        assert max(importance, key=importance.get) == "C3"


def test_erd_of_a_halved_amplitude_is_minus_75_percent():
    times = np.arange(-128, 256) / 128
    phases = np.random.default_rng(0).uniform(0, 7, (8, 1, 1))
    X = np.sin(2 * np.pi * 12 * times + phases)
    X[1::2] *= np.where(times > 0.5, 0.5, 1)
    maps = erd_maps(eegdl.Trials.from_arrays(X, np.arange(8) % 2, 128, tmin=-1.0))
    late = maps.change[:, 0, maps.frequencies == 12][..., (maps.times > 1) & (maps.times < 1.5)]
    np.testing.assert_allclose(late.mean((1, 2)), [0, -75], atol=8)


@pytest.fixture(scope="module")
def digits():
    data = load_digits()
    X, y = torch.tensor(data.images[:, None] / 16, dtype=torch.float32), torch.tensor(data.target)
    torch.manual_seed(0)
    network = nn.Sequential(
        nn.Conv2d(1, 8, 3), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten(), nn.Linear(72, 10)
    )
    optimiser = torch.optim.Adam(network.parameters(), 0.03)
    for _ in range(60):
        optimiser.zero_grad()
        nn.functional.cross_entropy(network(X[:600]), y[:600]).backward()
        optimiser.step()
    rows, columns = np.indices((8, 8))
    return network.eval(), X[-10:], (rows // 4 * 2 + columns // 4, rows // 2 * 4 + columns // 2)


def test_nested_segments_of_digit_images(digits):
    network, X, (quadrants, blocks) = digits
    found = middle_level(network, Segments(quadrants, blocks), X)
    parents, children = found.relevance
    assert parents.shape == (10, 4) and children.shape == (10, 16)
    for parent, name in enumerate(found.names[0]):
        own = [child.startswith(f"{name} / ") for child in found.names[1]]
        np.testing.assert_allclose(children[:, own].sum(1), parents[:, parent], atol=1e-4)
    # A flat code of the quadrants is propagated on its own, and must agree.
    flat = middle_level(network, Segments(quadrants), X, grade=False)
    np.testing.assert_allclose(flat.relevance[0], parents, atol=1e-3)
    assert min(found.aopc["lrp"], found.aopc["lime"]) > found.aopc["random"] + 0.1


def test_segments_of_a_linear_model_get_their_pixels_contributions(digits):
    _, X, (quadrants, _) = digits
    network = nn.Sequential(nn.Flatten(), nn.Linear(64, 2))
    contributions = (network[1].weight.diff(dim=0).view(8, 8) * X[:, 0]).detach().numpy()
    expected = np.stack([contributions[:, quadrants == q].sum(1) for q in range(4)], axis=1)
    found = middle_level(network, Segments(quadrants), X, [1] * 10, method="deeplift", grade=False)
    np.testing.assert_allclose(found.relevance[0], expected, atol=1e-5)


@pytest.mark.parametrize("kind", ["segments", "vae"])
def test_decoder_plus_residual_returns_the_input_and_relevance_reaches_the_code(kind):
    sizes = {"n_chans": 6, "n_times": 128, "n_outputs": 2, "sfreq": 64}
    torch.manual_seed(0)
    network, x = eegdl.models.build("eegnet", **sizes).eval(), torch.from_numpy(planted(1).X)
    coder = (
        Latents(eegdl.models.build("beta-vae", **sizes))
        if kind == "vae"
        else Segments(np.arange(6)[:, None])
    )
    stacked = Stacked(network, coder).eval()
    code = stacked.show(x)
    torch.testing.assert_close(stacked.reconstruct(code), x, atol=1e-5, rtol=0)
    change = (stacked(code) - stacked(0 * code)).diff().item()
    found = middle_level(network, coder, x, [1], method="deeplift", grade=False)
    assert found.relevance[0].sum() == pytest.approx(change, rel=0.01, abs=1e-6)


def test_depth_first_finishes_a_parent_before_the_next():
    ancestors = np.array([[0, 0, 1, 1], [0, 1, 2, 3]])
    assert depth_first(np.array([5, -4, 1, 2.0]), ancestors).tolist() == [3, 2, 0, 1]


def test_scalp_regions():
    names = ["C3", "FCz", "Fp2", "PO7", "T4", "P10", "AF3", "Ch3"]
    assert [region(name) for name in names] == [
        *("left central", "midline central", "right frontal", "left occipital"),
        *("right temporal", "right parietal", "left frontal", "Ch3"),
    ]
