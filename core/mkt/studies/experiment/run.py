"""Run every combination that a study asks for, and gather the results into one dataset."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
import xarray as xr

from mkt.errors import InputError
from mkt.formats.netcdf import ENGINE, check_unpacked, write_netcdf
from mkt.formats.saving import replacing
from mkt.formats.tabular.table_files import numbers_in, read_written
from mkt.limits import MAX_RESULT_MB
from mkt.results.folder import FORMAT, check_format, read_summary_file, storable, write_texts
from mkt.studies.checkpoints import Pieces, Progress, working_on
from mkt.studies.experiment import cluster
from mkt.studies.experiment.jobs import Job, Jobs
from mkt.studies.experiment.study_file import Study, read_study
from mkt.studies.experiment.summary import TEXTS, Finding, as_dataset, as_table, title
from mkt.studies.experiment.worker import Outcome
from mkt.studies.fingerprints import software

DATASET = "experiment.nc"


def experiment(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run a study file on dask, write the folder `out`, and return its dataset. A run that fails has a `reason`.

    With no `scheduler`, `workers` processes are started here: by default, one for each core. Runs that an earlier call
    finished are used again, if nothing that went into them has changed.
    """
    return conducted(Path(study), folder_of(study, out), scheduler, workers, progress or (lambda *_: None)).dataset


def folder_of(study: str | os.PathLike[str], out: str | os.PathLike[str] | None) -> Path:
    """Return where an experiment is written."""
    return Path(study).with_name(f"{Path(study).stem}_results") if out is None else Path(out)


@dataclass(frozen=True)
class Experiment:
    dataset: xr.Dataset
    runs: pd.DataFrame
    summary: dict[str, Any]


def read_experiment(folder: Path) -> Experiment:
    """Open an experiment's folder."""
    try:
        summary = read_summary_file(folder)
        check_format(summary["format"], folder)
        runs, texts = read_written(folder / "runs.csv"), [*summary["experiment"]["dimensions"], *TEXTS]
        columns = {
            name: cells.mask(cells == "") if name in texts else numbers_in(runs, str(name))
            for name, cells in runs.cells.items()
        }
        check_unpacked(folder / DATASET, MAX_RESULT_MB)
        return Experiment(xr.load_dataset(folder / DATASET, engine=ENGINE), pd.DataFrame(columns), summary)
    except (OSError, KeyError, TypeError, ValueError):
        raise InputError(f"{folder} is damaged. Run the experiment again: its finished runs are kept.") from None


def conducted(path: Path, out: Path, scheduler: str | None, workers: int | None, progress: Progress) -> Experiment:
    """Do what `experiment` does."""
    if workers is not None and (scheduler is not None or not 1 <= workers <= 1024):
        raise InputError("--workers is how many to start here, from 1 to 1024. A scheduler has its own.")
    study = read_study(path)
    jobs = Jobs(study)
    cluster.require_dask()
    with working_on(out, "experiment") as pieces:
        runs = _Runs(study, jobs, pieces, progress)
        waiting = runs.unfinished()
        if first := next(waiting, None):
            count = min(workers or max(cluster.usable_cores() // study.options.get("threads", 1), 1), runs.left)
            with cluster.connected(scheduler, count, jobs.packs) as client:
                for name, outcome in cluster.outcomes(client, itertools.chain([first], waiting)):
                    runs.record(name, outcome)
        done = _gathered(study, jobs, runs.findings())
        with pieces.publishing(finding.name for finding in runs.findings() if finding.reason is None) as folder:
            write_texts(folder, done.summary, [("runs", done.runs)])
            write_netcdf(storable(done.dataset), folder / DATASET)
    return done


class _Runs:
    """Tracks which runs are done. Points of a study that come to the same job share one run."""

    def __init__(self, study: Study, jobs: Jobs, pieces: Pieces, progress: Progress) -> None:
        self._study, self._jobs, self._pieces, self._progress = study, jobs, pieces, progress
        self._names: list[str] = []
        self._waiting: dict[str, list[int]] = {}
        self._found: dict[str, Finding] = {}
        self.left = len(jobs.points)
        progress(0, self.left, "")

    def unfinished(self) -> Iterator[tuple[str, Job]]:
        for number, point in enumerate(self._jobs.points):
            job = self._jobs.job(point)
            self._names.append(name := job.name)
            if name in self._found:
                self._show(number, "the same as an earlier run")
            elif name in self._waiting:
                self._waiting[name].append(number)
            elif (result := self._pieces.find(name)) is not None:
                self._found[name] = Finding.of(name, result)
                self._show(number, "saved earlier")
            else:
                self._waiting[name] = [number]
                yield name, job

    def record(self, name: str, outcome: Outcome) -> None:
        if (found := outcome.finding) and self._save(name, outcome.files):
            self._found[name], what = found, f"{found.status} in {found.seconds:.1f} s"
        else:
            self._found[name] = Finding(name, "failed", outcome.reason or "The worker sent no readable result.")
            what = f"failed. {self._found[name].reason}"
        for count, number in enumerate(self._waiting.pop(name)):
            self._show(number, "the same as an earlier run" if count else what)

    def _save(self, name: str, files: dict[str, bytes]) -> bool:
        if any(PurePosixPath(path).is_absolute() or ".." in path or ":" in path or "\\" in path for path in files):
            return False
        with replacing(self._pieces.place(name)) as folder:
            for path, content in files.items():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / path).write_bytes(content)
        return True

    def _show(self, number: int, what: str) -> None:
        self.left -= 1
        total = len(self._jobs.points)
        self._progress(total - self.left, total, f"{title(self._study, self._jobs.points[number])}: {what}")

    def findings(self) -> list[Finding]:
        return [self._found[name] for name in self._names]


def _gathered(study: Study, jobs: Jobs, findings: list[Finding]) -> Experiment:
    table, dataset = as_table(study, jobs.points, findings), as_dataset(study, jobs.points, findings)
    failed = [
        {"run": title(study, point), "reason": finding.reason}
        for point, finding in zip(jobs.points, findings, strict=True)
        if finding.reason is not None
    ]
    designs = {
        name: {key: list(getattr(spec, key)) for key in ("plugins", "without", "prefer")}
        for name, spec in study.designs.items()
    }
    warned = pd.Series([text for finding in findings for text in finding.warnings], dtype=object).value_counts(
        sort=False
    )
    summary = {
        "format": FORMAT,
        "status": "failed" if failed else "finished",
        "experiment": {
            "study": Path(study.origin).name,
            "dimensions": list(map(str, dataset["status"].dims)),
            "designs": designs,
            "runs": len(findings),
            "failed": failed,
        },
        "versions": software(jobs.packs),
        "warnings": [f"In {count} of {len(findings)} runs: {text}" for text, count in warned.items()],
        "tables": ["runs"],
    }
    return Experiment(dataset, table, summary)
