"""`mkt.experiment`: run every combination in a study, and collect the results in one dataset."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
import xarray as xr

from mkt.errors import InputError
from mkt.formats.atomic_writes import replacing
from mkt.formats.netcdf import ENGINE, check_unpacked, write_netcdf
from mkt.formats.tabular.table_files import parse_numbers, read_result_table
from mkt.input_limits import MAX_RESULT_MB
from mkt.results.folder import FORMAT, check_format, labels_as_strings, read_summary_file, write_texts
from mkt.studies.checkpoints import Checkpoints, Progress, open_checkpoints
from mkt.studies.experiment import cluster
from mkt.studies.experiment.jobs import Job, JobBuilder
from mkt.studies.experiment.study_file import Study, read_study
from mkt.studies.experiment.summary import TEXT_COLUMNS, RunSummary, run_label, runs_dataset, runs_table
from mkt.studies.experiment.worker import JobOutcome
from mkt.studies.fingerprints import software_versions

DATASET = "experiment.nc"


def experiment(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run the parameter sweep of a study file on dask, write the folder `out`, and return the dataset of metrics.

    `scheduler` is the address of a running dask scheduler. Without it, `workers` local processes are started: by
    default, one per core. A run that an earlier call saved is reused if its inputs are unchanged. A failed run has a
    `reason` in the dataset, and does not stop the others. `progress(done, total, message)` is called after each run.
    """
    progress = progress or (lambda *_: None)
    return run_experiment(Path(study), output_folder(study, out), scheduler, workers, progress).dataset


def output_folder(study: str | os.PathLike[str], out: str | os.PathLike[str] | None) -> Path:
    """Return `out`, or by default the folder `STUDY_results` beside the study file."""
    return Path(study).with_name(f"{Path(study).stem}_results") if out is None else Path(out)


@dataclass(frozen=True)
class Experiment:
    """The contents of `experiment.nc`, `runs.csv` and `summary.json`."""

    dataset: xr.Dataset
    runs: pd.DataFrame
    summary: dict[str, Any]


def read_experiment(folder: Path) -> Experiment:
    """Open an experiment's folder."""
    try:
        summary = read_summary_file(folder)
        check_format(summary["format"], folder)
        runs, texts = read_result_table(folder / "runs.csv"), [*summary["experiment"]["dimensions"], *TEXT_COLUMNS]
        columns = {
            name: cells.mask(cells == "") if name in texts else parse_numbers(runs, str(name))
            for name, cells in runs.cells.items()
        }
        check_unpacked(folder / DATASET, MAX_RESULT_MB)
        return Experiment(xr.load_dataset(folder / DATASET, engine=ENGINE), pd.DataFrame(columns), summary)
    except (OSError, KeyError, TypeError, ValueError):
        raise InputError(f"{folder} is damaged. Run the experiment again: its finished runs are kept.") from None


def run_experiment(path: Path, out: Path, scheduler: str | None, workers: int | None, progress: Progress) -> Experiment:
    """Run `experiment`, and return the table of runs and the summary as well as the dataset."""
    if workers is not None and (scheduler is not None or not 1 <= workers <= 1024):
        raise InputError("--workers is the number of local processes, from 1 to 1024. Omit it with --scheduler.")
    study = read_study(path)
    jobs = JobBuilder(study)
    cluster.require_dask()
    with open_checkpoints(out, "experiment") as checkpoints:
        runs = _RunTracker(study, jobs, checkpoints, progress)
        waiting = runs.unfinished()
        if first := next(waiting, None):
            count = min(workers or max(cluster.usable_cores() // study.options.get("threads", 1), 1), runs.remaining)
            with cluster.connect(scheduler, count, jobs.packs) as client:
                for name, outcome in cluster.run_jobs(client, itertools.chain([first], waiting)):
                    runs.record(name, outcome)
        done = _collect_results(study, jobs, runs.run_summaries())
        with checkpoints.publish(run.name for run in runs.run_summaries() if run.reason is None) as folder:
            write_texts(folder, done.summary, [("runs", done.runs)])
            write_netcdf(labels_as_strings(done.dataset), folder / DATASET)
    return done


class _RunTracker:
    """Tracks which runs have finished. Points of a study that give identical jobs share one run."""

    def __init__(self, study: Study, jobs: JobBuilder, checkpoints: Checkpoints, progress: Progress) -> None:
        self._study, self._jobs, self._checkpoints, self._progress = study, jobs, checkpoints, progress
        self._names: list[str] = []
        self._waiting: dict[str, list[int]] = {}
        self._summaries: dict[str, RunSummary] = {}
        self.remaining = len(jobs.points)
        progress(0, self.remaining, "")

    def unfinished(self) -> Iterator[tuple[str, Job]]:
        for number, point in enumerate(self._jobs.points):
            job = self._jobs.job(point)
            self._names.append(name := job.name)
            if name in self._summaries:
                self._report_progress(number, "the same as an earlier run")
            elif name in self._waiting:
                self._waiting[name].append(number)
            elif (result := self._checkpoints.find(name)) is not None:
                self._summaries[name] = RunSummary.of(name, result)
                self._report_progress(number, "saved earlier")
            else:
                self._waiting[name] = [number]
                yield name, job

    def record(self, name: str, outcome: JobOutcome) -> None:
        if (summary := outcome.run_summary) and self._save(name, outcome.files):
            self._summaries[name], message = summary, f"{summary.status} in {summary.seconds:.1f} s"
        else:
            self._summaries[name] = RunSummary(name, "failed", outcome.reason or "The worker sent no readable result.")
            message = f"failed. {self._summaries[name].reason}"
        for count, number in enumerate(self._waiting.pop(name)):
            self._report_progress(number, "the same as an earlier run" if count else message)

    def _save(self, name: str, files: dict[str, bytes]) -> bool:
        """Save a worker's files as a checkpoint. Return False if a path could lead outside the folder."""
        if any(PurePosixPath(path).is_absolute() or ".." in path or ":" in path or "\\" in path for path in files):
            return False
        with replacing(self._checkpoints.new_folder(name)) as folder:
            for path, content in files.items():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / path).write_bytes(content)
        return True

    def _report_progress(self, number: int, message: str) -> None:
        self.remaining -= 1
        total = len(self._jobs.points)
        self._progress(total - self.remaining, total, f"{run_label(self._study, self._jobs.points[number])}: {message}")

    def run_summaries(self) -> list[RunSummary]:
        return [self._summaries[name] for name in self._names]


def _collect_results(study: Study, jobs: JobBuilder, run_summaries: list[RunSummary]) -> Experiment:
    table, dataset = runs_table(study, jobs.points, run_summaries), runs_dataset(study, jobs.points, run_summaries)
    failed = [
        {"run": run_label(study, point), "reason": run_summary.reason}
        for point, run_summary in zip(jobs.points, run_summaries, strict=True)
        if run_summary.reason is not None
    ]
    designs = {
        name: {key: list(getattr(spec, key)) for key in ("plugins", "without", "prefer")}
        for name, spec in study.designs.items()
    }
    warnings = [text for run in run_summaries for text in run.warnings]
    warning_counts = pd.Series(warnings, dtype=object).value_counts(sort=False)
    summary = {
        "format": FORMAT,
        "status": "failed" if failed else "finished",
        "experiment": {
            "study": Path(study.origin).name,
            "dimensions": list(map(str, dataset["status"].dims)),
            "designs": designs,
            "runs": len(run_summaries),
            "failed": failed,
        },
        "versions": software_versions(jobs.packs),
        "warnings": [f"In {count} of {len(run_summaries)} runs: {text}" for text, count in warning_counts.items()],
        "tables": ["runs"],
    }
    return Experiment(dataset, table, summary)
