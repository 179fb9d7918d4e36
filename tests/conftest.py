import gc
import os
from collections import Counter
from pathlib import Path

import pytest

# As the command does. It must come before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A solve makes many short-lived arrays, and looking for cycles among them takes a tenth of the suite's time.
gc.set_threshold(50_000, 20, 100)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Leave all but the first of each `n` parameters of a sampled test to `make test-all`."""
    seen = Counter()
    for item in items:
        if (sampled := item.get_closest_marker("sampled")) and not item.get_closest_marker("thorough"):
            if seen[item.function] % sampled.args[0]:
                item.add_marker("thorough")
            seen[item.function] += 1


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
