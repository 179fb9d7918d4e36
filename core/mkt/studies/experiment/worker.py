"""The function that runs one job on a dask worker."""

import pickle
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from mkt.engine.options import Options
from mkt.errors import MktError
from mkt.run.api import clear_run
from mkt.run.preparation import Run, select_design
from mkt.studies.experiment.jobs import Job
from mkt.studies.experiment.summary import RunSummary
from mkt.studies.fingerprints import software_versions
from mkt.studies.simulation.simulate import run_simulation

Versions = Mapping[str, str | None]
# Model building holds the GIL, so a second thread would add a model's memory and no speed.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class JobOutcome:
    """The files of a run's result folder by relative path, or the `reason` why the run failed."""

    files: dict[str, bytes] = field(default_factory=dict)
    run_summary: RunSummary | None = None
    """Computed on the worker, because loading every result again would make the client a bottleneck."""
    reason: str | None = None


def version_mismatches(client: Versions, worker: Versions) -> list[str]:
    """Describe each version that differs between the client and a worker."""
    return [
        f"{name} is {worker.get(name) or 'not installed'} there, and {version} here"
        for name, version in client.items()
        if worker.get(name) != version
    ]


def run_job(name: str, pickled: bytes, expected: Versions) -> JobOutcome:
    """Clear one run. The worker checks its own versions, because it may have joined after the client's check."""
    try:
        job: Job = pickle.loads(pickled)
        if mismatches := version_mismatches(expected, software_versions(select_design(job.spec).packs)):
            return JobOutcome(reason=f"The worker has other software: {'; '.join(mismatches)}.")
        with _one_at_a_time, tempfile.TemporaryDirectory() as scratch:
            folder, options = Path(scratch) / "result", Options(**job.options)
            if job.lengths:
                result = run_simulation(job.source, folder, job.spec, job.lengths, None, options, lambda *_: None)
            else:
                (result := clear_run(Run(job.source, select_design(job.spec), {}), options)).save(folder)
            files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.*")}
            return JobOutcome(files, RunSummary.of(name, result))
    except MktError as error:
        return JobOutcome(reason=str(error))
    except Exception as error:
        return JobOutcome(reason=f"{type(error).__name__}: {error}")
