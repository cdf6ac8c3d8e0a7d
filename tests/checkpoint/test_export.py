from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from helpers import first_decoder, planted
from torch import nn

import eegdl
from eegdl.models import registry

X = planted(30).X
TRIALS = eegdl.Trials.from_arrays(X, np.arange(30) % 3, 64, planted(2).ch_names, subject="s1")
# An export takes seconds, so the wrappers and ways to normalise are shared out among the models.
SETTINGS = {
    "eegnet": {"model.paradigm": "both", "model.crops": 2},
    "eegnet3d": {"model.args": {"grid": [["C3", None, "C4"]], "F1": 2}, "norm.scope": "trial"},
    "deep-scu": {
        "model.args": {"n_filters": 2, "n_blocks": 2},
        "norm": {"scope": "subject", "method": "euclidean"},
        "data.resample": 50,
    },
    "powernet": {"norm": {"scope": "subject", "method": "euclidean", "by_band": True}},
    "flickernet": {"data.frequencies": [8, 10, 12]},
    "podnet": {"model.args": {"n_filters": 2}},
    "mlp": {"model.ensemble": 2},
    "vaf": {"norm.method": "minmax"},
}
NETWORKS = [
    name
    for name in registry.names()
    if registry.lookup(name).kind == "network" and name not in registry.registered_by_user()
]


@pytest.fixture(scope="module", autouse=True)
def one_table_of_operators():
    """torch builds the same one for each export, which takes a third of its time."""
    from torch.onnx._internal.exporter._registration import ONNXRegistry

    build = staticmethod(cache(ONNXRegistry.from_torchlib))
    with patch.object(ONNXRegistry, "from_torchlib", build):
        yield


@pytest.mark.parametrize("name", [*NETWORKS, "braindecode:EEGNet"])
def test_every_network_gives_its_probabilities_in_onnx(name, tmp_path):
    import onnxruntime

    settings = {"model.name": name, "split.scheme": "none"} | SETTINGS.get(name, {})
    decoder = first_decoder(TRIALS, settings)[0]
    decoder.export_onnx(tmp_path / "model.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    new = planted(30, seed=1).X
    for x in (new[:1], new):
        (found,) = session.run(None, {"x": decoder.preprocess(x)})
        np.testing.assert_allclose(found, decoder.predict_proba(x), atol=1e-5)
    assert session.get_modelmeta().custom_metadata_map["classes"] == '["0", "1", "2"]'


class Counting(nn.Linear):
    def forward(self, x):
        return super().forward(x.reshape(len(x), -1))


def test_a_graph_with_a_fixed_number_of_trials_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_MODELS", dict(registry._MODELS))
    registry.register("counting", lambda n_chans, n_times: Counting(n_chans * n_times, 3))
    decoder = first_decoder(TRIALS, {"model.name": "counting", "split.scheme": "none"})[0]
    with pytest.raises(eegdl.InputError, match=r"len\(x\)"):
        decoder.export_onnx(tmp_path / "model.onnx")
    assert not (tmp_path / "model.onnx").exists()
