"""Real survey items whose truth is known for everyone, read from a folder.

The folder has items.csv, with each item's name, source and two formulas, and one CSV file an item.
It holds the 17 American items, and its subfolders `abroad` and `cards` have the same layout.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from topics import ITEMS, held_out_priors

import bayes_ppo as bp

RECORD = {"column": "validated", "proof": "record"}
SETS = {"america": ".", "abroad": "abroad", "cards": "cards"}


def listing(folder):
    return pd.read_csv(Path(folder) / "items.csv", index_col="name")


def read(folder, name):
    return pd.read_csv(Path(folder) / f"{name}.csv")


def model(folder, name, data=None, **changes):
    item = listing(folder).loc[name]
    arguments = {"reported": "reported", "validated": RECORD} | changes
    data = read(folder, name) if data is None else data
    return bp.Model(data, item["participation"], item["reporting"], **arguments)


def with_audit(data, size, seed):
    """The data with a column `record`: the truth for a simple random sample of the noes."""
    noes = data.index[data["reported"] == 0]
    chosen = np.random.default_rng(seed).choice(noes, min(size, len(noes)), replace=False)
    return data.assign(record=data["true_status"].where(data.index.isin(chosen)))


def everything(folder):
    """Each item's own folder, and its name."""
    folders = [str(Path(folder) / part) for part in SETS.values()]
    return [(own, name) for own in folders for name in listing(own).index]


def agnostic_arguments(name, data, card=None, topic="any"):
    """`Model`'s arguments for an item, with its priors learnt without any item from its source."""
    card = name.startswith("card_") if card is None else card
    yeses = data[data["reported"] == 1]
    proved = yeses["validated"].mean() if card else None
    priors = held_out_priors(ITEMS.loc[name, "source"], data["reported"].mean(), proved, topic)
    check = RECORD | {"proof": "card" if card else "record"}
    return {"likelihood": "agnostic", "validated": check, "priors": priors}
