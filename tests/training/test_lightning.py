"""The modules and callbacks in a user's own Trainer."""

import copy

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import CHANNELS, SFREQ, planted, results_of
from pytorch_lightning.loggers import CSVLogger
from sklearn import metrics
from torch.utils.data import DataLoader, TensorDataset

import eegdl
from eegdl.data.channels import SENSORIMOTOR_GRID
from eegdl.models.registry import lookup


def bare(tmp_path, **settings):
    torch.manual_seed(0)
    return pl.Trainer(default_root_dir=tmp_path, enable_progress_bar=False, **settings)


def eegnet(**args):
    torch.manual_seed(0)
    return eegdl.models.build("eegnet", n_chans=6, n_times=128, n_outputs=2, sfreq=SFREQ, **args)


def test_datamodule_classifier_and_callback(tmp_path):
    data = eegdl.EEGDataModule(planted(160), {"scheme": "session", "validation": 0.2})
    module, callback = eegdl.Classifier(eegnet(), 2), eegdl.FaithfulnessCallback(max_trials=8)
    trainer = bare(tmp_path, max_epochs=30, callbacks=[callback], logger=CSVLogger(tmp_path))
    trainer.fit(module, datamodule=data)
    (logged,) = trainer.test(module, datamodule=data, verbose=False)

    p, y = torch.cat(trainer.predict(module, datamodule=data)).numpy(), data.inputs("test")[1]
    said = p.argmax(1)
    assert logged == pytest.approx(
        {
            "test_accuracy": metrics.accuracy_score(y, said),
            "test_balanced_accuracy": metrics.balanced_accuracy_score(y, said),
            "test_kappa": metrics.cohen_kappa_score(y, said),
            "test_mcc": metrics.matthews_corrcoef(y, said),
            "test_f1": metrics.f1_score(y, said, average="macro"),
            "test_auroc": metrics.roc_auc_score(y, p[:, 1]),
        },
        abs=1e-3,
    )
    assert module.confusion.tolist() == metrics.confusion_matrix(y, said).tolist()
    assert (
        logged["test_accuracy"] > 0.85
        and len(module.history) == 30
        and "val_loss" in module.history[0]
    )
    channel = callback.metrics["deeplift"]["channel"]
    assert max(channel["importance"], key=channel["importance"].get) == "C3"
    assert channel["aopc"] > channel["random_aopc"]
    assert "explain/ig/band/aopc" in next(tmp_path.rglob("metrics.csv")).read_text()


def test_a_users_own_module_and_loader(tmp_path):
    class Own(pl.LightningModule):
        def __init__(self):
            super().__init__()
            self.net = eegnet()

        def forward(self, x):
            return self.net(x)

        def test_step(self, batch):
            self(batch[0])

    trials = planted(8)
    loader = DataLoader(TensorDataset(torch.from_numpy(trials.X), torch.from_numpy(trials.y)), 3)
    callback = eegdl.AttributionCallback(
        ["ig", "lrp"], sfreq=SFREQ, ch_names=CHANNELS, trials="all"
    )
    bare(tmp_path, callbacks=[callback], logger=False).test(Own(), loader, verbose=False)
    assert (
        len(callback.findings) == 8
        and list(callback.metrics["lrp"]["channel"]["importance"]) == CHANNELS
    )


def test_hooks_see_the_training_set_of_a_plain_loader(tmp_path):
    X, y = torch.randn(10, 2, 3), torch.arange(10) % 2
    network = eegdl.models.build("newaxovo", n_chans=2, n_times=3, n_outputs=2, sfreq=1)
    bare(tmp_path, max_epochs=1).fit(
        eegdl.Classifier(network, 2), DataLoader(TensorDataset(X, y), 4)
    )
    torch.testing.assert_close(network.memory, X.flatten(1))


def test_max_norm_holds_after_every_step(tmp_path):
    network, norms = eegnet(), []

    class Watch(pl.Callback):
        def on_train_batch_end(self, *_):
            norms.append(
                [
                    w.norm(dim=1).max().item()
                    for w in (network.front.spatial, network.tail.dense.weight)
                ]
            )

    trainer = bare(tmp_path, max_epochs=5, callbacks=[Watch()])
    trainer.fit(eegdl.Classifier(network, 2, lr=1.0), datamodule=eegdl.EEGDataModule(planted()))
    np.testing.assert_allclose(np.max(norms, axis=0), [1, 0.25], rtol=1e-5)


def test_early_stopping_keeps_the_best_epoch():
    settings = {
        "optim.patience": 3,
        "trainer.max_epochs": 200,
        "model.name": "mlp",
        "optim.schedule": "plateau",
    }
    results = results_of(planted(amplitude=0), settings, {"features.kind": "raw"}, most_folds=1)
    history = results.finished[0][1].history
    best = min(history, key=lambda epoch: epoch["val_loss"])
    assert len(history) == best["epoch"] + 3
    assert results.metrics["validation_accuracy"] == pytest.approx(best["val_accuracy"])


def test_class_weights_move_the_decision_towards_the_small_class():
    trials = planted(400, amplitude=0)
    trials = trials[(trials.y == 0) | (trials.trial % 10 == 1)]
    settings = {
        "model.name": "mlp",
        "features.kind": "csp",
        "model.args.hidden": [],
        "trainer.max_epochs": 40,
        "optim.lr": 0.05,
    }
    shares = [
        results_of(trials, settings, {"balance.method": method}, most_folds=1)
        .probabilities[:, 1]
        .mean()
        for method in ("none", "weights")
    ]
    assert shares[0] < 0.25 < 0.35 < shares[1]


@pytest.mark.parametrize("name", ["eegnet", "eegnet3d"])
def test_bf16_learns_with_float32_statistics(name):
    channels = np.ravel(SENSORIMOTOR_GRID).tolist()
    settings = {
        "model.name": name,
        "model.args.F1": 4,
        "trainer.max_epochs": 100,
        "trainer.precision": "bf16-mixed",
    }
    results = results_of(planted(96, amplitude=4, channels=channels), settings, most_folds=1)
    assert results.metrics["accuracy"] > 0.85

    network = eegdl.models.build(
        name, n_chans=21, n_times=128, n_outputs=2, sfreq=64, ch_names=channels
    )
    x = torch.randn(4, 21, 128)
    expected = copy.deepcopy(network).front.activate_batch(x, 4)
    with torch.autocast("cpu", torch.bfloat16):
        assert torch.equal(network.front.activate_batch(x, 4), expected)
        assert network(x).dtype == torch.bfloat16


@pytest.mark.parametrize("name", [n for n in eegdl.models.names() if lookup(n).kind != "estimator"])
def test_no_tensor_is_pinned_to_the_cpu(name):
    """On the meta device, meeting a CPU tensor is an error as it is on a GPU."""
    from eegdl.models.wrappers import Cropped

    sizes = {"n_chans": 21, "n_times": 96, "n_outputs": 3, "sfreq": 64}
    network = eegdl.models.build(name, **sizes, classes="abc", frequencies={"a": 10})
    model = Cropped(network, 96, 3).to("meta")
    x = torch.empty(4, 21, 128, device="meta")
    output = network.elbo_terms(x[..., :96])[0] if name == "beta-vae" else model(x)
    output.sum().backward()
    assert all(w.grad.is_meta for w in network.parameters() if w.requires_grad)
    assert model.eval()(x).shape == (4, 3)
