"""Checkpoints as W&B artifacts: their names, and fetching one."""

import re
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from eegdl.errors import InputError

# A large study has one artifact, GROUP-folds, in place of a GROUP-FOLD for each.
ALL_FOLDS = "folds"


def artifact_name(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]", "-", name)[-120:]


def fetch(reference: str) -> Path:
    """The download of ``entity/project/name:alias``. A fold's name works in any size of study."""
    import wandb

    api = None
    try:
        api = wandb.Api()
        return Path(api.artifact(reference).download())
    except Exception as error:
        # After any other failure, each further name would wait as long and fail too.
        if api and "not found" in str(error) and (path := _among_all_folds(api, reference)):
            return path
        raise InputError(f"Cannot fetch wandb://{reference} from W&B: {error}") from error


def _among_all_folds(api: Any, reference: str) -> Path | None:
    project, slash, versioned = reference.rpartition("/")
    name, colon, alias = versioned.partition(":")
    # Both the group and the fold may have hyphens of their own.
    for hyphen in reversed([*re.finditer("-", name)]):
        group, fold = name[: hyphen.start()], name[hyphen.end() :]
        with suppress(Exception):
            whole = api.artifact(f"{project}{slash}{group}-{ALL_FOLDS}{colon}{alias}")
            for inside in whole.manifest.entries:
                if artifact_name(PurePosixPath(inside).parent.name) == fold:
                    return Path(whole.download(path_prefix=inside), inside)
    return None
