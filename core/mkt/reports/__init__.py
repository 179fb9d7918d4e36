"""`mkt.report`: self-contained HTML reports, which open offline."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from mkt.reports import result_page, study_pages
from mkt.reports.page import check_page_target, write_page
from mkt.results.folder import REPORT
from mkt.run.result import Result, load
from mkt.studies.comparison import Comparison, ResultOrFolder, compare
from mkt.studies.experiment.run import DATASET, read_experiment


def report(
    results: ResultOrFolder | Comparison | Iterable[ResultOrFolder] | Mapping[str, ResultOrFolder],
    out: str | os.PathLike[str] | None = None,
) -> Path:
    """Write the HTML report of a result, a simulation, an experiment or a comparison, and return its path.

    `results` is a result, a folder, a `Comparison`, or several results or folders to compare. By default `out` is
    `report.html`: inside the folder if one is given, and otherwise in the current directory. For a comparison it is
    `comparison.html`.
    """
    if isinstance(results, str | os.PathLike):
        folder = Path(results)
        check_page_target(target := Path(out or folder / REPORT))
        if (folder / DATASET).is_file():
            return write_page(study_pages.experiment_page(read_experiment(folder)), target)
        result = load(folder)
        real_time = load(folder / "real_time") if "two_settlement" in result.tables else None
        return write_page(result_page.result_page(result, real_time), target)
    check_page_target(target := Path(out or (REPORT if isinstance(results, Result) else "comparison.html")))
    if isinstance(results, Result):
        return write_page(result_page.result_page(results, None), target)
    return write_page(
        study_pages.comparison_page(results if isinstance(results, Comparison) else compare(results)), target
    )
