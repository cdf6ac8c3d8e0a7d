"""How a running fold reaches the calling process: its epochs as they end, and its saved state."""

import json
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from eegdl.checkpoint import storage
from eegdl.errors import InputError
from eegdl.files import write_file
from eegdl.training.base_module import History, Record
from eegdl.training.resuming import Shelf

SEND_SECONDS = 1.0
_POLL_SECONDS = 0.25


@dataclass
class EpochStream:
    """One fold's stream: call it with each epoch's record.

    It sends at most once a second, so the last records may come only with the fold's result.
    """

    send: Callable[[int, History], None]
    key: int
    waiting: History = field(default_factory=list)
    due: float = 0.0

    def __call__(self, record: Record) -> None:
        self.waiting.append(record)
        if (now := time.monotonic()) >= self.due:
            # A watcher that cannot be reached is no reason to stop training.
            with suppress(Exception):
                self.send(self.key, self.waiting)
            self.waiting, self.due = [], now + SEND_SECONDS


@dataclass(frozen=True)
class FileShelf:
    path: Path

    def read(self) -> bytes | None:
        try:
            storage.check(content := storage.read(self.path), self.path.name)
        except InputError:
            return None
        return content

    def write(self, content: bytes) -> None:
        # A full disk is reported when the result is stored, and may have room again by then.
        with suppress(OSError):
            write_file(self.path, content)


class Post:
    """For this machine, where any process can append to one file. Also the cluster's interface."""

    def __init__(self) -> None:
        descriptor, self.path = tempfile.mkstemp(prefix="eegdl-", suffix=".epochs")
        self.file, self.unfinished = os.fdopen(descriptor, "rb"), b""

    def stream(self, key: int) -> EpochStream:
        return EpochStream(partial(_append, self.path), key)

    def shelf(self, key: int, path: Path) -> Shelf:
        """Whatever a worker writes to it ends up at ``path``."""
        return FileShelf(path.absolute())

    def received(self) -> Iterator[tuple[int, History]]:
        *lines, self.unfinished = (self.unfinished + self.file.read()).split(b"\n")
        for line in lines:
            with suppress(ValueError):
                yield tuple(json.loads(line))

    def forget(self, key: int) -> None:
        """The fold has ended."""

    def close(self) -> None:
        self.file.close()
        Path(self.path).unlink(missing_ok=True)


def _append(path: str, key: int, records: History) -> None:
    # One write, so that the lines of several workers do not mix.
    descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
    try:
        os.write(descriptor, json.dumps([key, records]).encode() + b"\n")
    finally:
        os.close(descriptor)


@contextmanager
def listening(post: Post, deliver: Callable[[int, History], None]) -> Iterator[None]:
    """Deliver from a thread, since this one may be training or waiting for a worker."""
    stop = threading.Event()

    def listen() -> None:
        while not stop.wait(_POLL_SECONDS):
            with suppress(Exception):
                for key, records in post.received():
                    deliver(key, records)

    thread = threading.Thread(target=listen, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(timeout=5)
