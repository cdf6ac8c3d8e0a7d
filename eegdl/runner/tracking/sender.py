"""One W&B run, written from threads, so that nothing the server does can hold up the study."""

import os
import queue
import shlex
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# Is given the wandb module and the run.
Entry = Callable[[Any, Any], None]

# For the server to accept the run; at the end for uploads to start, and again for them to arrive.
WAIT_SECONDS = 30.0
_AFTER_INTERRUPT_SECONDS = 5.0
# The runs of a comparison share the client's login and settings.
_SESSION = threading.Lock()
# The session's sweep, once for each run that is being opened.
_SET_ASIDE: list[str | None] = []


class Sender:
    """``arguments`` are those of ``wandb.init``, and ``first`` is done once the run is open.

    It starts only when there is something to log. That is after the workers are forked, and never
    for a folder with nothing left to do.
    """

    def __init__(self, mode: str, arguments: Mapping[str, Any], first: Entry) -> None:
        self.mode, self.arguments = mode, dict(arguments)
        self.entries: queue.SimpleQueue[tuple[Entry, bool] | None] = queue.SimpleQueue()
        self.entries.put((first, False))
        self.uploads: deque[Entry] = deque()
        self.thread = threading.Thread(target=self._work, daemon=True)
        self.ended: float | None = None
        self.failed = False

    def start(self) -> None:
        if self.thread.ident is None:
            self.thread.start()

    def log(self, entry: Entry, uploads: bool = False) -> None:
        """One that ``uploads`` artifacts or tables waits for the server, so it is kept apart."""
        self.start()
        if self.thread.is_alive():
            self.entries.put((entry, uploads))

    def end(self, failed: bool = False) -> None:
        if self.ended is None:
            self.ended, self.failed = time.monotonic(), failed
            self.entries.put(None)

    def wait(self, interrupted: bool = False) -> None:
        """Counts from ``end``, so that the runs of a comparison wait at the same time."""
        if self.thread.ident is None or self.ended is None:
            return
        # The slack is for local work, such as building tables.
        limit = _AFTER_INTERRUPT_SECONDS if interrupted else 3 * WAIT_SECONDS + 30
        self.thread.join(max(self.ended + limit - time.monotonic(), 0))
        if self.thread.is_alive():
            self._tell_to_sync("W&B has not finished")

    def _work(self) -> None:
        try:
            import wandb

            # The function that a sweep's agent called may have opened its run already.
            if wandb.run is not None and _is_agents(self.arguments["id"], wandb.run.id):
                self._fill(wandb, wandb.run)
                return
            run = self._open(wandb)
            try:
                self._fill(wandb, run)
            finally:
                is_sent = self._finish(run)
            if self.uploads:
                with self._init(wandb, "offline") as rest:
                    for entry in list(self.uploads):
                        _tried(entry, wandb, rest)
            if self.uploads or not is_sent:
                self._tell_to_sync("W&B did not take everything in time")
        except Exception as error:
            _tell(f"W&B failed, and is off for the rest of this run. The results are safe. {error}")

    def _open(self, wandb: Any) -> Any:
        if self.mode == "online":
            try:
                if _is_logged_in(wandb):
                    run = self._init(wandb, "online")
                    _tell(f"W&B: {run.url}")
                    return run
                self._tell_to_sync("W&B has no API key (`wandb login`), so it tracks offline")
            except wandb.Error as error:
                self._tell_to_sync(f"W&B cannot start a run ({error}), so it tracks offline")
                return self._under_another_id(wandb)
        return self._init(wandb, "offline")

    def _under_another_id(self, wandb: Any) -> Any:
        """The client keeps the id of a run that failed to start. ``sync --id`` puts that right."""
        return self._init(wandb, "offline", id=uuid.uuid4().hex[:12])

    def _init(self, wandb: Any, mode: str, **changed: Any) -> Any:
        settings = wandb.Settings(
            silent=True,
            console="off",
            init_timeout=WAIT_SECONDS,
            finish_timeout=WAIT_SECONDS,
            finish_timeout_raises=True,
            x_stats_track_process_tree=True,
        )
        arguments = self.arguments | changed
        with _sweep_set_aside(wandb) as sweep:
            if sweep is not None:
                # The agent says where its runs go, and only the one that it named is the sweep's.
                arguments |= {"project": None, "entity": None}
                settings.sweep_id = sweep if _is_agents(self.arguments["id"]) else None
            # create_new leaves a run that the user has open alone.
            return wandb.init(
                mode=mode,
                resume="allow",
                reinit="create_new",
                allow_val_change=True,
                settings=settings,
                **arguments,
            )

    def _fill(self, wandb: Any, run: Any) -> None:
        """Ends with what could not be handed to the client in ``uploads``."""
        more: queue.SimpleQueue[bool] = queue.SimpleQueue()
        given_up = threading.Event()

        def upload() -> None:
            # After one failure the rest would each wait as long, and fail too.
            with suppress(Exception):
                while more.get() and not given_up.is_set():
                    self.uploads[0](wandb, run)
                    if not given_up.is_set():
                        self.uploads.popleft()

        uploader = threading.Thread(target=upload, daemon=True)
        uploader.start()
        while (item := self.entries.get()) is not None:
            entry, uploads = item
            if uploads:
                self.uploads.append(entry)
                more.put(True)
            else:
                entry(wandb, run)
        more.put(False)
        uploader.join(None if run.offline else WAIT_SECONDS)
        given_up.set()

    def _finish(self, run: Any) -> bool:
        try:
            run.finish(exit_code=int(self.failed))
        except TimeoutError:
            return False
        return True

    def _tell_to_sync(self, reason: str) -> None:
        folder = shlex.quote(str(Path(self.arguments["dir"], "wandb")))
        command = f"wandb sync --include-online --id {self.arguments['id']} {folder}/*run-*"
        _tell(f"{reason}. To send the rest: {command}")


def _is_logged_in(wandb: Any) -> bool:
    with _SESSION:
        # wandb.login declines to answer beside an open run, or under WANDB_MODE=offline.
        if wandb.run is not None or wandb.setup().settings.mode != "online":
            from wandb.sdk.wandb_login import _login

            return bool(_login(prompt=False, _silent=True)[0])
        return bool(wandb.login(prompt=False, verify=False))


def _is_agents(*names: str) -> bool:
    return {*names} == {os.environ.get("WANDB_RUN_ID")}


@contextmanager
def _sweep_set_aside(wandb: Any) -> Iterator[str | None]:
    """While its session has a sweep, the client gives every new run the agent's id."""
    with _SESSION:
        session = wandb.setup().settings
        sweep = _SET_ASIDE[0] if _SET_ASIDE else session.sweep_id
        _SET_ASIDE.append(sweep)
        session.sweep_id = None
    try:
        yield sweep
    finally:
        with _SESSION:
            _SET_ASIDE.pop()
            if not _SET_ASIDE:
                session.sweep_id = sweep


def _tried(entry: Entry, wandb: Any, run: Any) -> None:
    try:
        entry(wandb, run)
    except Exception as error:
        _tell(f"W&B left out a table or an artifact. The results are safe. {error}")


def _tell(message: str) -> None:
    print(message, file=sys.stderr)
