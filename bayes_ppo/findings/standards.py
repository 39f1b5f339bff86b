"""What a brief, and every table that is written, holds its figures to."""

import pandas as pd

from bayes_ppo.survey.subgroups import SMALLEST_GROUP

LEVEL = 0.95
SMALLEST_UNBRACKETED = 50  # as in DHS and MICS reports, a figure on fewer is in brackets
WIDEST_INTERVAL = 0.30  # the US National Center for Health Statistics' limit for a share
MANY_GROUPS = 9  # from this many, they are sorted by estimate and the appendix has a table
CHECK_DRAWS = 400  # enough for a verdict and a plot

_BASES = ("base", "weighted_base")


def withheld(table: pd.DataFrame) -> pd.DataFrame:
    """A table with blanks for the figures in each row whose "base" is too few respondents."""
    is_small = table["base"].to_numpy() < SMALLEST_GROUP
    figures = [name for name in table.select_dtypes("number") if name not in _BASES]
    shown = table.copy()
    for name in figures:
        is_count = pd.api.types.is_integer_dtype(table[name])
        shown[name] = (table[name].astype("Int64") if is_count else table[name]).mask(is_small)
    return shown


def is_imprecise(share: pd.Series) -> bool:
    """Whether a share's interval is too wide for the estimate to be of use."""
    return bool(share["upper"] - share["lower"] > WIDEST_INTERVAL)
