import gc
import os
from pathlib import Path

import pytest

# As the command does. It must come before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A solve makes many short-lived arrays, and looking for cycles among them takes a tenth of the suite's time.
gc.set_threshold(50_000, 20, 100)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Run fewer seeds of the tests on random cases")


def pytest_collection_modifyitems(config, items):
    """`--quick` may leave out a seed, but never a test function or another parameter."""
    if not config.getoption("quick"):
        return
    extra = {item for item in items if item.get_closest_marker("extra_seed")}
    config.hook.pytest_deselected(items=list(extra))
    items[:] = [item for item in items if item not in extra]
    if lost := set(map(apart_from_seed, extra)) - set(map(apart_from_seed, items)):
        raise pytest.UsageError(f"--quick would run no seed of {min(lost)[0]}")


def apart_from_seed(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    return item.nodeid.partition("[")[0], repr({name: value for name, value in parameters.items() if name != "seed"})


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
