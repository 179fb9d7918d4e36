"""Numbers as result files hold them."""

import numpy as np
import pandas as pd

DECIMALS = 8


def rounded(amount: float) -> float:
    """Drop the solver's noise, and the sign of a zero."""
    return round(float(amount), DECIMALS) + 0.0


def rounded_or_blank(amount: float) -> float | None:
    """JSON has no NaN."""
    return None if np.isnan(amount) else rounded(amount)


def tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """Round a table as its file will."""
    floats = frame.select_dtypes("float")
    return frame.assign(**{str(name): floats[name].round(DECIMALS) + 0.0 for name in floats}).reset_index(drop=True)
