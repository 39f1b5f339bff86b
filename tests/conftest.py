import importlib
import os
from pathlib import Path

import pandas as pd
import pytest
import seeds
from surveys import QUICK, model


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seeds", type=int, default=0, help="draw other data, and other samples from them"
    )


def pytest_configure(config):
    if shift := config.getoption("shift_seeds"):
        seeds.shift_all(shift)
    # ArviZ 0.23 writes a stamp file on the day's first import, and workers that race for it crash.
    if config.getoption("numprocesses", None):
        importlib.import_module("arviz")


@pytest.fixture(scope="session")
def outside():
    """The path of a reference file that the project does not ship."""
    folder = os.environ.get("BAYES_PPO_REFERENCE_DIR")
    if not folder:
        pytest.skip("BAYES_PPO_REFERENCE_DIR is not set, so the reference files are not at hand")

    def find(name):
        root = Path(folder)
        for place in (
            root,
            root / "reference",
            root / "data",
            root.parent / "data",
            *(root.parent / "known_truth" / part for part in (".", "abroad", "cards")),
        ):
            if (place / name).is_file():
                return place / name
        pytest.fail(f"{name} is missing from BAYES_PPO_REFERENCE_DIR")

    return find


@pytest.fixture(scope="session")
def mle():
    return model().fit_mle()


@pytest.fixture(scope="session")
def posterior():
    return model().sample(**QUICK | {"draws": 1000, "chains": 4})


@pytest.fixture(scope="session")
def item(outside):
    """A real survey item's data and formulas."""

    def read(name):
        path = outside(f"{name}.csv")
        formulas = pd.read_csv(path.with_name("items.csv"), index_col="name").loc[name]
        proof = "card" if name.startswith("card_") else "record"
        outcomes = {"reported": "reported", "validated": {"column": "validated", "proof": proof}}
        return pd.read_csv(path), {
            **formulas[["participation", "reporting"]],
            **outcomes,
        }

    return read
