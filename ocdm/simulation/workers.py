"""Where batches run: in this process, on local cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

import cloudpickle
from threadpoolctl import threadpool_limits

from modem.errors import InputError, OcdmError
from modem.io.runtime.tuning import usable_cores
from ocdm import __version__
from ocdm.warmup import warm_up

_CONNECT_TIMEOUT_S = 10


class Pending(Protocol):
    def result(self) -> Any: ...


Submit = Callable[..., Pending]  # takes a function and its arguments


def _run_here(function: Callable[..., Any], *args: Any) -> Pending:
    future: Future = Future()
    future.set_result(function(*args))
    return future


def _send(submit: Submit, function: Callable[..., Any], *args: Any) -> Pending:
    """A user's function travels with its code, since a worker cannot import it from a script or a notebook."""
    try:
        call = cloudpickle.dumps(partial(function, *args))
    except (pickle.PicklingError, TypeError, ValueError) as error:
        raise InputError(f"the equalizer cannot be sent to other processes ({error}): use workers=1") from None
    return submit(_run_sent, call)


def _run_sent(call: bytes) -> Any:
    """In a worker, on what `_send` packed for it."""
    return pickle.loads(call)()


@contextmanager
def open_workers(workers: int | None, scheduler: str | None) -> Iterator[tuple[Submit, int]]:
    """A way to start a batch, and how many to keep going. Those still running at the end are abandoned."""
    if scheduler:
        with _cluster(scheduler) as opened:
            yield opened
        return
    warm_up()  # once here, not once in each worker
    workers = workers or usable_cores()
    with threadpool_limits(1):
        if workers == 1:
            yield _run_here, 1
            return
        # Forking needs no `if __name__ == "__main__"` in the caller's script.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        others = set(multiprocessing.active_children())
        pool = ProcessPoolExecutor(workers, context, initializer=_start_worker)
        try:
            yield partial(_send, pool.submit), 2 * workers
        except BrokenExecutor:
            raise OcdmError("a worker process died; was it short of memory? Try fewer --workers.") from None
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()  # a batch of the exact equalizer can take a minute
            pool.shutdown()


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle, and a worker does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if parent := multiprocessing.parent_process():

        def leave_with_parent() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Submit, int]]:
    try:
        from distributed import Client, KilledWorker
        from distributed.utils import silence_logging_cmgr
    except ImportError:
        raise InputError("a cluster needs Dask: pip install 'ocdm-modem[cluster]'") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"'{address}' is not a scheduler's address like tcp://HOST:8786: {error}") from None
    except OSError as error:
        raise OcdmError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with silence_logging_cmgr(logging.CRITICAL), client:
        try:
            # A worker that cannot unpickle a batch would never answer for it.
            if others := set(client.run(_version).values()) - {_version()}:
                raise OcdmError(f"workers at {address} have ocdm-modem {', '.join(sorted(others))}, not {_version()}")
            threads = sum(client.nthreads().values())
            if not threads:
                print(f"waiting for a worker to join the scheduler at {address}", file=sys.stderr)
            # Not `client.get_executor`: its futures wait for ever once the scheduler has gone.
            yield partial(_send, partial(client.submit, pure=False)), 2 * max(threads, 8)
        except OcdmError:
            raise
        except Exception as error:  # Dask has many, and some are bare `Exception`s
            if client.status != "running" or isinstance(error, CancelledError | OSError):
                raise OcdmError(f"lost the connection to the Dask scheduler at {address}") from None
            cause = "workers died in a batch" if isinstance(error, KilledWorker) else str(error).partition(". ")[0]
            raise OcdmError(
                f"the cluster at {address} failed: {cause}\n"
                "       The scheduler and every worker need this version of ocdm-modem."
            ) from None


def _version() -> str:
    """Sent by name, so each worker answers with its own."""
    return __version__
