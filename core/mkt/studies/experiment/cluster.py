"""Send jobs to dask workers, on this computer or through a scheduler."""

import logging
import os
import pickle
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

from mkt.errors import InputError
from mkt.run.preparation import logger, selected
from mkt.studies.experiment.jobs import Job
from mkt.studies.experiment.worker import Outcome, differences, work
from mkt.studies.fingerprints import software

CONNECT_S = 10
WORKERS_S = 60
# Each job holds its case, so only enough are sent ahead to keep every worker busy.
JOBS_A_WORKER = 2
LOOPBACK = "127.0.0.1"
# dask samples its threads a hundred times a second, for a dashboard that a local cluster does not have.
WITH_NO_DASHBOARD = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
}


def require_dask() -> Any:
    """Return the module `distributed`, which is an extra."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'Experiments need dask.distributed. In a clone of mkt, run: pip install ".[cluster]"'
        ) from None
    return distributed


@contextmanager
def connected(scheduler: str | None, workers: int, packs: Iterable[str]) -> Iterator[Any]:
    """Yield a client of a scheduler whose workers have our software, or else of `workers` new processes."""
    distributed = require_dask()
    with ExitStack() as stack:
        # Whatever matters to the user comes back as a run's reason.
        stack.enter_context(_quiet("distributed"))
        if scheduler is None:
            stack.enter_context(import_module("dask.config").set(WITH_NO_DASHBOARD))
            address = stack.enter_context(_local(distributed, workers))
            yield stack.enter_context(distributed.Client(address, set_as_default=False))
            return
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=CONNECT_S, set_as_default=False))
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"No scheduler answers at {scheduler} ({error}). Start one with: dask scheduler; "
                "and give the address that it prints, as in tcp://127.0.0.1:8786."
            ) from None
        _check_workers(client, list(packs))
        yield client


def _local(distributed: Any, workers: int) -> Any:
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=None,
        worker_dashboard_address=f"{LOOPBACK}:0",
        # One run may need more than its even share of the memory.
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    log = logging.getLogger(name)
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)


def _check_workers(client: Any, packs: list[str]) -> None:
    deadline = time.monotonic() + WORKERS_S
    while not (threads := client.nthreads()):
        if time.monotonic() > deadline:
            raise InputError(
                f"The scheduler has no workers. Start one with: dask worker {client.scheduler.address} --nthreads 1"
            )
        time.sleep(0.2)
    if max(threads.values()) > 1:
        logger.warning("A worker clears one run at a time. To use every core: dask worker --nthreads 1 --nworkers auto")
    ours, problems = software(packs), []
    for address, theirs in client.run(software, packs, on_error="return").items():
        found = [f"mkt cannot be run there ({theirs})"] if isinstance(theirs, Exception) else differences(ours, theirs)
        # A worker that has just been stopped is no reason to refuse.
        if found and not isinstance(theirs, OSError):
            problems.append(f"Worker {address}: {'; '.join(found)}. Install the same there, and start it again.")
    if problems:
        raise InputError(*problems)


def outcomes(client: Any, jobs: Iterable[tuple[str, Job]]) -> Iterator[tuple[str, Outcome]]:
    """Yield each job's name and outcome as it ends. dask sends a job elsewhere if its worker stops."""
    distributed, waiting = require_dask(), iter(jobs)
    running, names = distributed.as_completed(loop=client.loop), dict[Any, str]()
    while True:
        while len(names) < JOBS_A_WORKER * max(len(_alive(client.nthreads)), 1) and (named := next(waiting, None)):
            name, job = named
            # As bytes, so that the scheduler need not import our packs, nor dask look through the tables.
            future = client.submit(work, name, pickle.dumps(job), software(selected(job.spec).packs), pure=False)
            names[future] = name
            running.add(future)
        if not names:
            return
        future = next(running)
        try:
            outcome = _alive(future.result)
        except distributed.KilledWorker:
            outcome = Outcome(reason="Each worker that tried this run died, perhaps for lack of memory.")
        yield names.pop(future), outcome


def _alive(call: Any) -> Any:
    try:
        return call()
    except (OSError, CancelledError):
        raise InputError(
            "The scheduler no longer answers. The finished runs are kept: run the command again."
        ) from None


def usable_cores() -> int:
    """Return how many processes can run at once."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
