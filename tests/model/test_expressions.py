"""The short cuts in an expression's arithmetic give just what linopy gives. They set its private fields."""

import operator

import linopy
import numpy as np
import pytest
import xarray as xr

from mkt.model.expressions import QuickExpression, expression

LABELS = {"resource": ["a", "b", "c"], "interval": [1, 2], "block": [1, 2], "product": ["spin"]}
OPERATIONS = [operator.add, operator.sub, operator.mul, operator.le, operator.ge, operator.eq]
MODEL = linopy.Model()


@pytest.fixture(autouse=True)
def _strict_semantics():
    with linopy.options:
        linopy.options["semantics"] = "v1"
        yield


def array(*dims, **labels):
    shape = [len(labels.get(dim, LABELS[dim])) for dim in dims]
    values = np.arange(np.prod(shape)).reshape(shape) - 1.5
    return xr.DataArray(values, dims=dims, coords={dim: labels.get(dim, LABELS[dim]) for dim in sorted(dims)})


def terms(const):
    labels = np.arange(2 * const.size, dtype=np.int32).reshape(*const.shape, 2) - 1
    return expression(MODEL, const, labels + 0.5, labels)


def plain(operand):
    return linopy.LinearExpression(operand.data, MODEL) if isinstance(operand, QuickExpression) else operand


def outcome(operation, *operands):
    try:
        return operation(*operands).data
    except (ValueError, TypeError) as error:
        return type(error)


def assert_same(ours, theirs):
    if isinstance(theirs, type):
        assert ours is theirs
        return
    xr.testing.assert_equal(ours, theirs)
    assert list(ours.coords) == list(theirs.coords)
    assert {name: ours[name].dtype for name in ours} == {name: theirs[name].dtype for name in theirs}


GRID = array("interval", "resource")
OPERANDS = {
    "number": 2.5,
    "infinity": np.inf,
    "blank": np.nan,
    "array": GRID,
    "mask": GRID > 0,
    "transposed": GRID.T,
    "fewer dimensions": array("resource"),
    "more dimensions": array("product", "resource", "block"),
    "other order of labels": array("resource", resource=["c", "a", "b"]),
    "missing label": array("resource", resource=["a", "b"]),
    "missing value": GRID.where(GRID > 0),
    "further coordinate": GRID.assign_coords(bus=("resource", ["x", "y", "x"])),
}


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("other", OPERANDS.values(), ids=OPERANDS)
@pytest.mark.parametrize("grid", [GRID, GRID.T], ids=["in the order of its labels", "transposed"])
def test_arithmetic_is_linopys(grid, other):
    ours = terms(grid)
    for operand in [other, terms(1.0 * other)] if isinstance(other, xr.DataArray) else [other]:
        for operation in OPERATIONS:
            if not (operation is operator.mul and isinstance(operand, QuickExpression)):
                assert_same(outcome(operation, ours, operand), outcome(operation, plain(ours), plain(operand)))


def test_an_expression_has_all_that_linopy_gives_one():
    ours, theirs = terms(GRID), plain(terms(GRID))
    for field in (name for kind in type(theirs).__mro__ for name in getattr(kind, "__slots__", ())):
        assert type(getattr(ours, field)) is type(getattr(theirs, field))
    xr.testing.assert_identical(ours.data, theirs.data)
    assert_same((-ours).data, (-theirs).data)
    assert_same((3 - ours).data, (3 - theirs).data)


def test_the_sides_of_a_comparison_are_never_swapped():
    ours = terms(GRID)
    rolled = ours.rolling(interval=2, min_periods=1).sum()
    assert_same((rolled <= ours).data, (plain(rolled) <= plain(ours)).data)
    grouped = ours.groupby(GRID["resource"].copy(data=["x", "y", "x"]).rename("bus")).sum()
    assert isinstance(grouped, QuickExpression)
    with pytest.raises(ValueError, match="left - right <= 0"):
        operator.le(plain(ours), ours)
