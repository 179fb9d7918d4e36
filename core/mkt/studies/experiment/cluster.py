"""Run an experiment's jobs on dask: a local cluster, or the workers of a running scheduler."""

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
from mkt.run.preparation import logger, select_design
from mkt.studies.experiment.jobs import Job
from mkt.studies.experiment.worker import JobOutcome, run_job, version_mismatches
from mkt.studies.fingerprints import software_versions

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 60
# Each job holds its case, so only enough are sent ahead to keep every worker busy.
JOBS_PER_WORKER = 2
LOOPBACK = "127.0.0.1"
# dask samples its threads a hundred times a second, for a dashboard that a local cluster does not have.
NO_DASHBOARD_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
}


def require_dask() -> Any:
    """Import and return `distributed`, which the optional extra `cluster` installs."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'Experiments need dask.distributed. In a clone of mkt, run: pip install ".[cluster]"'
        ) from None
    return distributed


@contextmanager
def connect(scheduler: str | None, workers: int, packs: Iterable[str]) -> Iterator[Any]:
    """Yield a dask client: of `scheduler`, after checking its workers' versions, or of `workers` local processes."""
    distributed = require_dask()
    with ExitStack() as stack:
        # dask's log adds nothing: each failure is reported as its run's `reason`.
        stack.enter_context(_silence_logger("distributed"))
        if scheduler is None:
            stack.enter_context(import_module("dask.config").set(NO_DASHBOARD_CONFIG))
            address = stack.enter_context(_local_cluster(distributed, workers))
            yield stack.enter_context(distributed.Client(address, set_as_default=False))
            return
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False))
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"No scheduler answers at {scheduler} ({error}). Start one with: dask scheduler; "
                "and give the address that it prints, as in tcp://127.0.0.1:8786."
            ) from None
        _check_workers(client, list(packs))
        yield client


def _local_cluster(distributed: Any, workers: int) -> Any:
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
def _silence_logger(name: str) -> Iterator[None]:
    log = logging.getLogger(name)
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)


def _check_workers(client: Any, packs: list[str]) -> None:
    """Wait for a worker, and refuse the cluster if any worker's software differs from the client's."""
    deadline = time.monotonic() + WORKER_TIMEOUT_S
    while not (threads := client.nthreads()):
        if time.monotonic() > deadline:
            raise InputError(
                f"The scheduler has no workers. Start one with: dask worker {client.scheduler.address} --nthreads 1"
            )
        time.sleep(0.2)
    if max(threads.values()) > 1:
        logger.warning("A worker clears one run at a time. To use every core: dask worker --nthreads 1 --nworkers auto")
    client_versions, problems = software_versions(packs), []
    for address, worker_versions in client.run(software_versions, packs, on_error="return").items():
        mismatches = (
            [f"mkt cannot be run there ({worker_versions})"]
            if isinstance(worker_versions, Exception)
            else version_mismatches(client_versions, worker_versions)
        )
        # A worker that has just been stopped is no reason to refuse.
        if mismatches and not isinstance(worker_versions, OSError):
            problems.append(f"Worker {address}: {'; '.join(mismatches)}. Install the same versions, and restart it.")
    if problems:
        raise InputError(*problems)


def run_jobs(client: Any, jobs: Iterable[tuple[str, Job]]) -> Iterator[tuple[str, JobOutcome]]:
    """Yield each job's name and outcome as the job finishes. dask reassigns the jobs of a worker that stops."""
    distributed, pending = require_dask(), iter(jobs)
    running, names = distributed.as_completed(loop=client.loop), dict[Any, str]()
    while True:
        while len(names) < JOBS_PER_WORKER * max(len(_call_scheduler(client.nthreads)), 1) and (
            entry := next(pending, None)
        ):
            name, job = entry
            # Pickled here, so that the scheduler need not import the packs, and dask does not traverse the tables.
            versions = software_versions(select_design(job.spec).packs)
            future = client.submit(run_job, name, pickle.dumps(job), versions, pure=False)
            names[future] = name
            running.add(future)
        if not names:
            return
        future = next(running)
        try:
            outcome = _call_scheduler(future.result)
        except distributed.KilledWorker:
            outcome = JobOutcome(reason="Each worker that tried this run died, perhaps for lack of memory.")
        yield names.pop(future), outcome


def _call_scheduler(call: Any) -> Any:
    """Return `call()`, and report a lost connection to the scheduler as an `InputError`."""
    try:
        return call()
    except (OSError, CancelledError):
        raise InputError(
            "The scheduler no longer answers. The finished runs are kept: run the command again."
        ) from None


def usable_cores() -> int:
    """Return how many processes can run at once."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
