import gc
import os
from collections import Counter
from pathlib import Path

import pytest

# As the command does. It must come before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A solve makes many short-lived arrays, and looking for cycles among them takes a tenth of the suite's time.
gc.set_threshold(50_000, 20, 100)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Leave out thorough tests, and the audit of each small case")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("quick"):
        return
    seen, kept, dropped = Counter(), [], []
    for item in items:
        if item.get_closest_marker("thorough") or item.get_closest_marker("extra_seed"):
            dropped.append(item)
            continue
        sampled = item.get_closest_marker("sampled")
        (dropped if sampled and seen[item.function] % sampled.args[0] else kept).append(item)
        seen[item.function] += 1
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept


def pytest_collection_finish():
    """Spare later collections of garbage the walk through all that was imported."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data beside the checkout. CI always has it."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("../shared is absent")
    return folder
