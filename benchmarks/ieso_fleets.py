"""Time all three IESO EOP calculations on invented fleets of every kind, with prices read from reports."""

import csv
import math
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from random import Random

from measure import run_once

MKT = Path(sys.executable).with_name("mkt")
FIRST_DAY = date(2026, 7, 15)
SIZES = ((500, 1), (1000, 1), (500, 2))
KINDS = ("thermal", "thermal", "quick", "pseudo", "upstream", "downstream", "wind", "load", "import", "export")
CLASSES = ("10S", "10N", "30R")
Row = dict[str, object]


def rows_of(number: int, random: Random, *, day_ahead: bool) -> Iterator[tuple[str, Row]]:
    """Yield the rows of one resource, each with its table."""
    kind, name, size = KINDS[number % len(KINDS)], f"R{number}", random.randrange(100, 400, 20)
    intertie, non_quick_start, own = kind in ("import", "export"), kind in ("thermal", "pseudo"), {"resource": name}
    cells: Row = {"bus": name, "kind": kind if intertie or kind == "load" else "generator"}
    cells |= {"min_mw": 0.4 * size} if non_quick_start else {}
    cells |= {} if intertie else {"reserve_ramp_mw_per_min": size / 50, "initial_mw": size / 2}
    cells |= {"forebay": name} if kind.endswith("stream") and day_ahead else {}
    yield "resources", own | cells
    yield "ieso_schedules", own | {"mw": size * random.uniform(0.4, 1)}
    for step, price in enumerate(
        sorted((random.randrange(10, 80) for _ in range(5)), reverse=kind in ("load", "export"))
    ):
        yield "offers", own | {"product": "energy", "up_to_mw": size * (step + 1) / 5, "price": price}
    for product in () if kind == "wind" else CLASSES[intertie:]:
        for step in (1, 2):
            yield "offers", own | {"product": product, "up_to_mw": size * step / 8, "price": step * 3}
    if non_quick_start:
        yield "ieso_limits", own | {"loading_point_10s_mw": 0.6 * size, "regulation_mw": 5}
    if kind == "wind":
        yield "ieso_limits", own | {"forecast_mw": 0.7 * size}
    if kind == "pseudo":
        yield "ieso_pseudo_units", own | {"dispatchable_mw": 0.4 * size, "ct_share_mlp": 0.7, "ct_share_dr": 0.6}
    if "forebay" in cells:
        yield "ieso_forebays", {"forebay": name}
    if kind == "downstream" and day_ahead:
        yield "ieso_links", {"upstream": f"R{number - 1}", "downstream": name, "lag_h": 2, "ratio": 1.2}
    for share, rate in () if intertie or day_ahead else ((0.6, size / 50), (1, size / 100)):
        yield "ieso_ramp_rates", own | {"up_to_mw": share * size, "up_mw_per_min": rate, "down_mw_per_min": rate}


def write_case(folder: Path, resources: int, days: int, minutes: int) -> None:
    folder.mkdir()
    time = f'start = "{FIRST_DAY} 00:00"\nminutes = {minutes}\nintervals = {days * 1440 // minutes}'
    (folder / "case.toml").write_text(f"[time]\n{time}\n")
    tables: dict[str, list[Row]] = defaultdict(
        list, products=[{"product": name, "direction": "up"} for name in CLASSES]
    )
    for number in range(resources):
        for table, row in rows_of(number, Random(number), day_ahead=minutes == 60):
            tables[table].append(row)
    for table, rows in tables.items():
        with (folder / f"{table}.csv").open("w", newline="") as stream:
            writer = csv.DictWriter(stream, list({key: None for row in rows for key in row}))
            writer.writeheader()
            writer.writerows(rows)


def write_reports(folder: Path, resources: int, day: date) -> None:
    """Write a day's reports as the IESO does: real time has a file for each hour."""
    random, hours = Random(day.toordinal()), range(1, 25)
    files = [(market, "", [(hour,) for hour in hours]) for market in ("DAHourly", "PredispHourly")]
    for market, stamp, times in [*files, *(("Realtime", f"{h:02}", [(h, i) for i in range(1, 13)]) for h in hours)]:
        head = f"CREATED AT {day:%Y/%m/%d} 00:00:00 FOR {day:%Y/%m/%d}\nDelivery Hour,{'Interval,' * bool(stamp)}"
        for kind, columns, level in (("Energy", ["LMP"], 45), ("OR", [f"LMP {name}" for name in CLASSES], 6)):
            lines = [f"{head}Pricing Location,{','.join(columns)}"]
            for time in times:
                usual = level * (1 - 0.4 * math.cos(time[0] * math.pi / 12)) * random.uniform(0.7, 1.3)
                for number in range(resources):
                    prices = (f"{usual * random.uniform(0.9, 1.1):.2f}" for _ in columns)
                    lines.append(",".join([*map(str, time), f"R{number}:LMP", *prices]))
            (folder / f"PUB_{market}{kind}LMP_{day:%Y%m%d}{stamp}.csv").write_text("\n".join(lines) + "\n")


def command(folder: Path, resources: int, days: int) -> list[str]:
    for market, minutes in (("day-ahead", 60), ("real-time", 5)):
        write_case(folder / market, resources, days, minutes)
    (folder / "prices").mkdir()
    for day in range(days):
        write_reports(folder / "prices", resources, FIRST_DAY + timedelta(day))
    return [
        str(MKT),
        "ieso-eop",
        *(f"--{name}={folder / name}" for name in ("day-ahead", "real-time", "prices", "out")),
    ]


def main() -> None:
    print("\n| Resources | Days | Seconds | Peak MB |\n|---:|---:|---:|---:|")
    for resources, days in SIZES:
        with tempfile.TemporaryDirectory() as scratch:
            run = run_once(command(Path(scratch), resources, days))
        if not run.finished:
            sys.exit(run.error)
        print(f"| {resources:,} | {days} | {run.wall_s:.1f} | {run.peak_mb:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
