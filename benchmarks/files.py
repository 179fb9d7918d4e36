"""How the time to read and write grows: an invented case whose offers have 100,000 rows, and then a million."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mkt

RESOURCES, BLOCKS = 100, 2


def invented(rows: int) -> mkt.Case:
    """Nearly every price is distinct, so that nothing is gained by parsing a value once."""
    names, random = [f"unit {at}" for at in range(RESOURCES)], np.random.default_rng(0)
    keys = {"resource": names, "interval": range(1, rows // RESOURCES // BLOCKS + 1), "up_to_mw": [50.0, 100.0]}
    offers = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    offers["price"] = (offers["up_to_mw"] + random.uniform(-20, 20, rows)).round(5)
    demand = {"interval": keys["interval"], "mw": random.uniform(20, 80, len(keys["interval"])) * RESOURCES}
    return mkt.Case.from_tables(resources={"resource": names}, offers=offers, demand=demand)


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def times(rows: int) -> dict[str, float]:
    case, found = invented(rows), {}
    with tempfile.TemporaryDirectory() as scratch:
        for form, name in (("a folder", "case"), ("JSON", "case.json"), ("a workbook", "case.xlsx")):
            found[f"Write {form}, and check that it reads back"] = seconds(
                partial(mkt.write, case, Path(scratch, name))
            )
            found[f"Read {form}"] = seconds(partial(mkt.read, Path(scratch, name)))
        result = mkt.solve(case)
        found["Save its result"] = seconds(partial(result.save, Path(scratch, "result")))
        found["Load that"] = seconds(partial(mkt.load, Path(scratch, "result")))
    return found


def main() -> None:
    times(1000)  # This pays for the imports.
    small, large = times(100_000), times(1_000_000)
    print("\n| Seconds to | 100,000 rows | 1,000,000 rows | Ratio |\n|---|---:|---:|---:|")
    for name in small:
        print(f"| {name} | {small[name]:.2f} | {large[name]:.1f} | {large[name] / small[name]:.1f} |")


if __name__ == "__main__":
    main()
