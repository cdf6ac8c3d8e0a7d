"""Epochs and saved states from Dask workers, by way of the scheduler, since no disk is shared."""

import queue
import threading
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from eegdl.runner.epochs import EpochStream, FileShelf, Post
from eegdl.training.base_module import History
from eegdl.training.resuming import Shelf


class ClusterPost(Post):
    """The scheduler keeps each fold's saved state for the next worker, and the caller a copy."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.route = _Route(client.scheduler.address, f"eegdl-{uuid.uuid4().hex}")
        self.events: queue.SimpleQueue[tuple[int, History | None]] = queue.SimpleQueue()
        self.copies: dict[int, FileShelf] = {}
        self.held: set[int] = set()
        self.lock = threading.Lock()
        client.subscribe_topic(self.route.topic, lambda event: self.events.put(event[1]))

    def stream(self, key: int) -> EpochStream:
        return EpochStream(self.route.send, key)

    def shelf(self, key: int, path: Path) -> Shelf:
        self.copies[key] = FileShelf(path)
        if (content := self.copies[key].read()) is not None:
            self.client.set_metadata(self.route.place(key), content)
            self.held.add(key)
        return _SchedulerShelf(self.route, key)

    def received(self) -> Iterator[tuple[int, History]]:
        while not self.events.empty():
            key, records = self.events.get()
            if records is not None:
                yield key, list(records)
                continue
            with self.lock:
                self.held.add(key)
                content = self.client.get_metadata(self.route.place(key), None)
                if content and key in self.copies:
                    self.copies[key].write(content)

    def forget(self, key: int) -> None:
        with self.lock:
            self.copies.pop(key, None)
            if key in self.held:
                self.held.remove(key)
                self.client.set_metadata(self.route.place(key), None)

    def close(self) -> None:
        with suppress(Exception):
            self.client.unsubscribe_topic(self.route.topic)
            self.client.set_metadata([self.route.topic], {})


@dataclass(frozen=True)
class _Route:
    address: str
    topic: str

    def place(self, key: int) -> list[str]:
        return [self.topic, str(key)]

    def client(self) -> Any:
        from distributed import get_client, get_worker

        try:
            get_worker()
        except ValueError:
            # One of DDP's processes, which a worker started.
            return _connected(self.address)
        return get_client()

    def send(self, key: int, records: History | None) -> None:
        """None tells the caller that there is a new saved state."""
        self.client().log_event(self.topic, [key, records])


@cache
def _connected(address: str) -> Any:
    from distributed import Client

    return Client(address, set_as_default=False)


@dataclass(frozen=True)
class _SchedulerShelf:
    route: _Route
    key: int

    def read(self) -> bytes | None:
        content = self.route.client().get_metadata(self.route.place(self.key), None)
        return bytes(content) if content else None

    def write(self, content: bytes) -> None:
        with suppress(OSError):
            self.route.client().set_metadata(self.route.place(self.key), content)
            self.route.send(self.key, None)
