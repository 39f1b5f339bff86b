"""The paper's Monte Carlo study: Tables 1, 2 and 4."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import DataError, SpecError, whole_number
from bayes_ppo.estimands.coefficients import coefficient_table
from bayes_ppo.families.copula.family import COPULA
from bayes_ppo.families.copula.rivals import NAMES, rival_setup
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import COLUMNS
from bayes_ppo.report.summary import Block, as_html, as_text
from bayes_ppo.studies import paper
from bayes_ppo.studies.runner import run_tasks
from bayes_ppo.studies.simulation import BETA, simulate
from bayes_ppo.survey.setup import Setup

_ESTIMATORS = {"parametric": (*NAMES, "ppo_shift"), "semiparametric": ("ppo_sml", "po_sml")}
_DESIGN = ["false_negative_rate", "false_positive_rate"]
_BOOTSTRAP_SAMPLES = 200
_HEADINGS = {
    1: "Table 1: mean estimates. All fits with an estimate count, including those on a boundary.",
    2: "Table 2: Var(PO) / Var(PPO). Above 1, PPO is the more precise.",
    4: (
        "Table 4: semiparametric estimates with x4 fixed at 1, and divided by the PPO-SML length "
        "as in the paper."
    ),
}


class _Task(NamedTuple):
    """The arguments of `run_replication`. A checkpoint records them in this order."""

    kind: str
    design: int
    replication: int
    n: int
    seed: int


class _FitRecord(TypedDict):
    """One fit, as a checkpoint holds it. `cells` has the `COLUMNS` of each term of β."""

    status: str
    cells: list[list[float]]


def _fit(setup: Setup, name: str) -> Estimates:
    if name.endswith("_sml"):
        return COPULA.fit_semiparametric(
            rival_setup(setup, name.removesuffix("_sml")), extrapolate=False
        )
    varied = setup.vary(false_positives="1") if name == "ppo_shift" else rival_setup(setup, name)
    return COPULA.maximise(varied, "mle", random_starts=0)


def _status(fitted: Estimates) -> str:
    """The kind of maximum. A semiparametric fit lists no modes."""
    if fitted.modes:
        return fitted.modes[0].kind
    if any(problem.code == "not_converged" for problem in fitted.problems):
        return "not_converged"
    return "regular"


def _fit_record(setup: Setup, name: str) -> _FitRecord:
    try:
        fitted = _fit(setup, name)
    except (DataError, np.linalg.LinAlgError):
        return {"status": "failed", "cells": np.full((len(BETA), len(COLUMNS)), np.nan).tolist()}
    coefficients = coefficient_table(fitted, 0.95).loc["participation"]
    return {"status": _status(fitted), "cells": coefficients.to_numpy().tolist()}


def run_replication(
    kind: str, design: int, replication: int, n: int, seed: int
) -> dict[str, _FitRecord]:
    """Fit one synthetic survey by every estimator of one `kind`, parametric or semiparametric.

    The survey's seed depends on its place in the study, not on the worker.
    """
    false_negative, false_positive = paper.DESIGNS[design]
    with threadpool_limits(1):
        survey = simulate(
            n,
            false_negative_rate=false_negative,
            false_positive_rate=false_positive,
            random_seed=[seed, design, replication],
        )
        setup = survey.model(false_positives=None)._setup
        return {name: _fit_record(setup, name) for name in _ESTIMATORS[kind]}


def _performance(estimates: pd.DataFrame) -> pd.DataFrame:
    """Mean, its Monte Carlo error, RMSE, coverage, and the shares of irregular fits."""
    truth = estimates["term"].map(BETA)
    groups = estimates.assign(
        truth=truth,
        squared_error=(estimates["estimate"] - truth) ** 2,
        covered=(estimates["lower"] <= truth) & (truth <= estimates["upper"]),
        boundary=estimates["status"] == "boundary",
        failed=~estimates["status"].isin(["regular", "boundary"]),
    ).groupby([*_DESIGN, "estimator", "term"], sort=False)
    table = groups.agg(
        truth=("truth", "first"),
        mean=("estimate", "mean"),
        mc_error=("estimate", "sem"),
        rmse=("squared_error", "mean"),
        coverage=("covered", "mean"),
        boundary=("boundary", "mean"),
        failed=("failed", "mean"),
    )
    return table.assign(rmse=np.sqrt(table["rmse"]))


def _printed(
    figures: Mapping[tuple[float, float], Mapping[str, Sequence[float]]],
    index: pd.MultiIndex,
    column: str | None = None,
) -> list[float]:
    """The paper's figure for each row of one of our tables, or NaN if it has none.

    It comes from the paper's column for the row's estimator, unless another `column` is named.
    """
    terms = list(BETA)
    values = []
    for false_negative, false_positive, estimator, term in index:
        by_term = figures[false_negative, false_positive].get(column or estimator)
        values.append(np.nan if by_term is None else by_term[terms.index(term)])
    return values


def _table_1(estimates: pd.DataFrame) -> pd.DataFrame:
    table = _performance(estimates[estimates["estimator"].isin(_ESTIMATORS["parametric"])])
    table.insert(1, "paper", _printed(paper.TABLE_1, table.index))
    return table


def _variance_ratios(pairs: Floats) -> Floats:
    """Var(PO) / Var(PPO) for each term, and then the ratio of the covariances' determinants.

    Each row of `pairs` is a replication, with PO's estimates and then PPO's.
    """
    po, ppo = np.hsplit(pairs, 2)
    po_covariance = np.cov(po.T)
    ppo_covariance = np.cov(ppo.T)
    with np.errstate(all="ignore"):  # a few replications give a singular covariance
        by_term = np.diag(po_covariance) / np.diag(ppo_covariance)
        return np.append(by_term, np.linalg.det(po_covariance) / np.linalg.det(ppo_covariance))


def _ratio_errors(pairs: Floats, rng: np.random.Generator) -> Floats:
    """The Monte Carlo error of each ratio: half the width of its central 68% bootstrap interval."""
    resampled = [_variance_ratios(rng.choice(pairs, len(pairs))) for _ in range(_BOOTSTRAP_SAMPLES)]
    with np.errstate(invalid="ignore"):
        lower, upper = np.quantile(resampled, (0.16, 0.84), axis=0)
        return (upper - lower) / 2


def _table_2(estimates: pd.DataFrame) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    tables = {}
    for design, part in estimates.groupby(_DESIGN):
        wide = part.pivot(index="replication", columns=["estimator", "term"], values="estimate")
        table = pd.DataFrame({"paper": paper.TABLE_2[design]}, [*BETA, "determinant"])
        for name in ("ppo", "ppo_shift"):
            pairs = wide[["po", name]].dropna().to_numpy()
            has_variance = len(pairs) > 1
            table[name] = _variance_ratios(pairs) if has_variance else np.nan
            table[f"{name}_mc_error"] = _ratio_errors(pairs, rng) if has_variance else np.nan
        tables[design] = table
    return pd.concat(tables, names=[*_DESIGN, "term"])


def _table_4(estimates: pd.DataFrame) -> pd.DataFrame:
    table = _performance(estimates[estimates["estimator"].isin(_ESTIMATORS["semiparametric"])])
    ppo_means = table["mean"].xs("ppo_sml", level="estimator")
    lengths = (ppo_means**2).groupby(_DESIGN).sum() ** 0.5
    table = table.drop("x4", level="term")
    scale = np.array([lengths[design] for design in table.index.droplevel(["estimator", "term"])])
    return table.assign(
        scaled_truth=table["truth"] / scale,
        paper_truth=_printed(paper.TABLE_4, table.index, "truth"),
        scaled_mean=table["mean"] / scale,
        paper=_printed(paper.TABLE_4, table.index),
    )


@dataclass(frozen=True, repr=False, eq=False)
class Replication:
    """The result of `replicate`.

    Parameters
    ----------
    tables : dict
        The rebuilt tables, by their number in the paper.
    estimates : DataFrame
        Every fit's estimates.
    """

    tables: dict[int, pd.DataFrame]
    estimates: pd.DataFrame

    def _blocks(self) -> list[Block]:
        short = {"false_negative_rate": "FN", "false_positive_rate": "FP"}
        blocks: list[Block] = []
        for number, table in self.tables.items():
            blocks += [_HEADINGS[number], table.rename_axis(index=short)]
        return blocks

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


def replicate(
    tables: Sequence[int] = (1, 2, 4),
    *,
    replications: int = 250,
    n: int = 5000,
    random_seed: int = 2025,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Replication:
    """Rebuild the paper's Monte Carlo tables, with its figures beside ours.

    Parameters
    ----------
    tables : list of int
        Any of the paper's Tables 1, 2 and 4.
    replications : int
        The surveys to simulate for each design.
    n : int
        The number of respondents.
    random_seed : int
        Makes the result repeatable.
    workers : int, optional
        Local processes. The default is one for each core, and the numbers do not depend on it.
    executor : Dask client or concurrent.futures executor, optional
        Where to run instead.
    checkpoint : path, optional
        A file that records each replication, so that an interrupted study resumes.
    progressbar : bool
        Whether to show progress.

    Returns
    -------
    Replication
        The tables, and every fit's estimates.
    """
    builders = {1: _table_1, 2: _table_2, 4: _table_4}
    wanted = sorted(set(np.atleast_1d(tables).tolist()))
    if not wanted or not set(wanted) <= set(builders):
        raise SpecError(f"The Monte Carlo tables are 1, 2 and 4, not {tables!r}.")
    kinds = dict.fromkeys("semiparametric" if number == 4 else "parametric" for number in wanted)
    n = whole_number("n", n, 500)
    seed = whole_number("random_seed", random_seed, 0)
    replications = whole_number("replications", replications, 2)
    tasks = [
        _Task(kind, design, replication, n, seed)
        for kind in kinds
        for replication in range(replications)
        for design in range(len(paper.DESIGNS))
    ]
    results = run_tasks(
        run_replication,
        tasks,
        workers=workers,
        executor=executor,
        progressbar=progressbar,
        checkpoint=Path(checkpoint) if checkpoint else None,
        settings={"n": n, "seed": seed},
    )
    rows = [
        (*paper.DESIGNS[task.design], task.replication, name, fit["status"], term, *cells)
        for task, result in zip(tasks, results, strict=True)
        for name, fit in result.items()
        for term, cells in zip(BETA, fit["cells"], strict=True)
    ]
    columns = [*_DESIGN, "replication", "estimator", "status", "term", *COLUMNS]
    estimates = pd.DataFrame(rows, columns=columns)
    return Replication({number: builders[number](estimates) for number in wanted}, estimates)
