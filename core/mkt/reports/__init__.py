"""Reports: each one HTML file that opens offline."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from mkt.reports import result_page, study_pages
from mkt.reports.page import check_page_target, write_page
from mkt.results.folder import REPORT
from mkt.run.result import Result, load
from mkt.studies.comparison import Comparison, Given, compare
from mkt.studies.experiment.run import DATASET, read_experiment


def report(
    results: Given | Comparison | Iterable[Given] | Mapping[str, Given], out: str | os.PathLike[str] | None = None
) -> Path:
    """Write the report of a result, simulation or experiment, or of several results side by side. Return its path.

    By default that is `report.html` in the one folder that is given, or else here; of several, `comparison.html`.
    """
    if isinstance(results, str | os.PathLike):
        folder = Path(results)
        check_page_target(target := Path(out or folder / REPORT))
        if (folder / DATASET).is_file():
            return write_page(study_pages.experiment_page(read_experiment(folder)), target)
        result = load(folder)
        later = load(folder / "real_time") if "two_settlement" in result.tables else None
        return write_page(result_page.page(result, later), target)
    check_page_target(target := Path(out or (REPORT if isinstance(results, Result) else "comparison.html")))
    if isinstance(results, Result):
        return write_page(result_page.page(results, None), target)
    return write_page(
        study_pages.comparison_page(results if isinstance(results, Comparison) else compare(results)), target
    )
