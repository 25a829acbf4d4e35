"""A Dask client as an executor that never blocks on its scheduler, so that losing it cannot hang a run."""

import asyncio
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any

from ..errors import FieldtwWarning, InputError
from .workers import WorkersLost

_ANSWER_SECONDS = 10
_RECOUNT_SECONDS = 2  # a queue's workers come and go
_LARGE = 2**16  # bytes, above which it pays to send something once
_LOST = "the Dask scheduler was lost, or cancelled the work. Start it again."


async def _running_loop() -> asyncio.AbstractEventLoop:
    return asyncio.get_running_loop()


class Cluster:
    def __init__(self, client: Any) -> None:
        if client.status != "running" or client.asynchronous:
            raise InputError("the Dask client is closed or asynchronous. Give an open, plain one.", "executor")
        self.client, self.count, self.shared = client, 1, list[Any]()
        self.loop = client.sync(_running_loop)
        self._recount()

    def __enter__(self) -> "Cluster":
        wait([self.counting], _ANSWER_SECONDS)
        if self._counted() == 0:
            warnings.warn("The scheduler has no workers yet. The run waits.", FieldtwWarning, stacklevel=2)
        return self

    def __exit__(self, *_: object) -> None:
        self.counting.cancel()
        for task in self.shared:
            task.release()

    def check(self) -> None:
        if self.client.status != "running":
            raise WorkersLost(_LOST)

    def _in_background(self, request: Callable[[], Any]) -> Future[Any]:
        """The answer to a request that runs in the client's own event loop."""
        from distributed import KilledWorker

        async def answer() -> Any:
            try:
                return await request()
            except KilledWorker as error:
                raise WorkersLost(
                    "several workers died on one batch, most likely for want of memory. Give each what "
                    "`fieldtw check` asks for."
                ) from error
            except (CancelledError, OSError) as error:
                raise WorkersLost(f"{_LOST} It said {error!r:.200}.") from error

        self.check()
        return asyncio.run_coroutine_threadsafe(answer(), self.loop)

    def _task(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self.client.submit(function, *arguments, pure=False)
        except Exception:
            self.check()
            raise

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Dask drops the task once the future is cancelled or done, since nothing else then refers to it."""
        return self._in_background(self._task(function, *arguments).result)

    def share(self, data: bytes) -> Any:
        """What to pass to tasks in place of `data`. As a task, and not scattered, it outlives any worker."""
        if len(data) < _LARGE:
            return data
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self.shared.append(self._task(bytes, data))
        return self.shared[-1]

    def _recount(self) -> None:
        self.counting, self.asked = self._in_background(self.client.nthreads), monotonic()

    def _counted(self) -> int | None:
        answered = self.counting.done() and not self.counting.cancelled() and not self.counting.exception()
        return sum(self.counting.result().values()) if answered else None

    def threads(self) -> int:
        """Of all the workers, as last heard."""
        self.count = self._counted() or self.count
        if self.counting.done() and monotonic() > self.asked + _RECOUNT_SECONDS:
            self._recount()
        return self.count


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("Dask is not installed. Run: pip install 'fieldtw[cluster]'", "--scheduler") from None
    if not address.strip():
        raise InputError("the address is empty. Give the scheduler's, as in tcp://HOST:8786.", "--scheduler")
    try:
        client = Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no scheduler answers at {address!r} ({error}). Start it, or mend the address.", "--scheduler"
        ) from None
    try:
        yield client
    finally:
        with suppress(OSError):  # the scheduler may be gone
            client.close(timeout=_ANSWER_SECONDS)
