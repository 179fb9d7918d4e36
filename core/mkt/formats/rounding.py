"""The rounding of numbers in result files."""

import numpy as np
import pandas as pd

# Digits beyond these are numerical noise from the solver.
DECIMALS = 8


def rounded(amount: float) -> float:
    """Round to `DECIMALS` places, and turn -0.0 into 0.0."""
    return round(float(amount), DECIMALS) + 0.0


def rounded_or_blank(amount: float) -> float | None:
    """Round a number, or return None for NaN, which JSON cannot hold."""
    return None if np.isnan(amount) else rounded(amount)


def round_table(frame: pd.DataFrame) -> pd.DataFrame:
    """Round a table's float columns to `DECIMALS` places, and reset its index."""
    floats = frame.select_dtypes("float")
    return frame.assign(**{str(name): floats[name].round(DECIMALS) + 0.0 for name in floats}).reset_index(drop=True)
