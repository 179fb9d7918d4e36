"""What runs on a worker."""

import pickle
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from mkt.engine.options import Options
from mkt.errors import MktError
from mkt.run.api import cleared
from mkt.run.preparation import Run, selected
from mkt.studies.experiment.jobs import Job
from mkt.studies.experiment.summary import Finding
from mkt.studies.fingerprints import software
from mkt.studies.simulation.simulate import simulated

Software = Mapping[str, str | None]
# Threads would only take turns at building, and each would hold a model meanwhile.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """The files of a result folder by their paths within it, or why there are none."""

    files: dict[str, bytes] = field(default_factory=dict)
    finding: Finding | None = None
    """Made here, because opening each result again would keep the one client busy."""
    reason: str | None = None


def differences(ours: Software, theirs: Software) -> list[str]:
    """Say how a worker's software differs from ours."""
    return [
        f"{name} is {theirs.get(name) or 'not installed'} there, and {version} here"
        for name, version in ours.items()
        if theirs.get(name) != version
    ]


def work(name: str, pickled: bytes, expected: Software) -> Outcome:
    """Clear one run. A worker may have joined since the others were checked, so it checks itself."""
    try:
        job: Job = pickle.loads(pickled)
        if found := differences(expected, software(selected(job.spec).packs)):
            return Outcome(reason=f"The worker has other software: {'; '.join(found)}.")
        with _one_at_a_time, tempfile.TemporaryDirectory() as scratch:
            folder, options = Path(scratch) / "result", Options(**job.options)
            if job.lengths:
                result = simulated(job.source, folder, job.spec, job.lengths, None, options, lambda *_: None)
            else:
                (result := cleared(Run(job.source, selected(job.spec), {}), options)).save(folder)
            files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.*")}
            return Outcome(files, Finding.of(name, result))
    except MktError as error:
        return Outcome(reason=str(error))
    except Exception as error:
        return Outcome(reason=f"{type(error).__name__}: {error}")
