"""``eegdl predict``: a checkpoint's predictions for files, as CSV."""

from dataclasses import replace
from pathlib import Path

from eegdl.data.tables import as_csv
from eegdl.decoder import Decoder
from eegdl.errors import InputError
from eegdl.files import write_file
from eegdl.study.config_layers import Layer
from eegdl.study.reuse import configured, selected
from eegdl.study.terminal import say
from eegdl.training import feeding
from eegdl.training.checkpoint import Checkpoint, locate


def predict_files(
    checkpoint: str,
    data: str,
    *,
    layers: list[Layer],
    out: str | None,
    subject: str | None,
    session: str | None,
    stride: float | None,
    calibrate: bool,
) -> None:
    """The table goes to ``out`` or standard output, and everything else to standard error."""
    if out is not None and Path(out).exists():
        raise InputError(f"{out} already exists. Choose another --out.")
    if stride is not None and not stride > 0:
        raise InputError(f"--stride must be a positive number of seconds, not {stride}.")
    loaded = Checkpoint.load(locate(checkpoint))
    config = configured(loaded, layers)
    loaded = replace(loaded, data=config.data)
    trials = selected(feeding.conform(loaded, data, subject, session, stride), config)
    decoder = Decoder(loaded).calibrate(trials) if calibrate else Decoder(loaded)
    table = decoder.predict_table(trials)
    if out is None:
        say(as_csv(table).rstrip("\n"))
    else:
        write_file(Path(out), as_csv(table))
    say(*(f"Note: {note}" for note in trials.notes), error=True)
    if loaded.simulated:
        say("Note: The checkpoint was trained on simulated data.", error=True)
    say(f"{len(table)} prediction(s){f' in {out}' if out else ''}.", error=True)
