"""Write a model as an LP or MPS file, with each row and column named by its labels."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pandas as pd
import scipy.sparse as sparse

from mkt.errors import InputError
from mkt.model.program import Block, Program

VarType = highspy.HighsVarType
SUFFIXES = (".lp", ".mps")
# The characters and the length that every LP and MPS reader accepts in a name.
UNSAFE = re.compile(r"[^A-Za-z0-9_.]")
MAX_LABEL_LENGTH = 40
# A reader may take these for the start of a number, or for a keyword.
MISREAD = re.compile(r"[0-9.]|inf|nan|[eE][0-9]", re.IGNORECASE)


def check_model_path(path: Path) -> None:
    """Check the path before the solve, so that a bad path fails early."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"The model's file is {path}. End its name with .lp or .mps.")
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"{path} cannot be written. Give a file in a folder that exists.")


def write_model(program: Program, path: Path) -> None:
    """Write the model without its withdrawn rows. The objective is the cost of the full horizon."""
    problem = program.problem()
    kept = np.flatnonzero(np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))
    model: Any = highspy.HighsModel()
    lp, matrix = model.lp_, sparse.csc_array(problem.matrix[kept])
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.offset_ = problem.cost, problem.lower, problem.upper, problem.offset
    lp.row_lower_, lp.row_upper_ = problem.row_lower[kept], problem.row_upper[kept]
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    if problem.integer.any():
        lp.integrality_ = [VarType.kInteger if integral else VarType.kContinuous for integral in problem.integer]
    lp.col_names_, lp.row_names_ = _names(program.columns).tolist(), _names(program.rows).iloc[kept].tolist()
    if problem.slope.any():
        slopes = sparse.csc_array(sparse.diags_array(problem.slope))
        model.hessian_.dim_ = len(problem.slope)
        model.hessian_.start_, model.hessian_.index_, model.hessian_.value_ = slopes.indptr, slopes.indices, slopes.data
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
        draft = Path(scratch) / f"model{path.suffix.lower()}"
        if highspy.HighsStatus.kError in (highs.passModel(model), highs.writeModel(str(draft))):
            raise InputError(f"{path} cannot be written. Look for numbers of extreme size in the case.")
        draft.replace(path)


def _names(blocks: Sequence[Block]) -> "pd.Series[str]":
    """Return names such as `energy(coal,3)`. Duplicates get the suffixes #2, #3 and so on."""
    names = pd.Series([name for block in blocks for name in _block_names(block)], dtype=object)
    repeat = names.groupby(names).cumcount()
    return names.where(repeat == 0, names + "#" + (repeat + 1).astype(str))


def _block_names(block: Block) -> list[str]:
    stem = UNSAFE.sub("_", block.name)
    stem = f"_{stem}" if MISREAD.match(stem) else stem
    labels = [_sanitise(column) for _, column in block.labels.items()]
    return (
        [f"{stem}({','.join(row)})" for row in zip(*labels, strict=True)]
        if labels
        else [f"{stem}()"] * len(block.cells)
    )


def _sanitise(labels: "pd.Series[Any]") -> np.ndarray:
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    texts = [UNSAFE.sub("_", re.sub(r"^-", "minus", str(label)))[:MAX_LABEL_LENGTH] for label in distinct]
    return np.array(texts, dtype=object)[codes]
