import os
from pathlib import Path

import pytest

# Set before wandb or torch is imported: nothing leaves the machine, and parallel tests share cores.
os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", WANDB_SILENT="true")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public recordings that EEGDL_DATA names."""
    if not os.environ.get("EEGDL_DATA"):
        pytest.skip("set EEGDL_DATA to run the tests on real recordings")
    return Path(os.environ["EEGDL_DATA"]).resolve()
