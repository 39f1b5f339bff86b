"""The files that `bayes-ppo fit` and `bayes-ppo tabulate` write for a chapter."""

import re
from pathlib import Path

import pandas as pd

from bayes_ppo.chapter import Chapter
from bayes_ppo.estimands.indicator_tables import KEYS
from bayes_ppo.findings.chapter import INTERVAL
from bayes_ppo.findings.standards import withheld
from bayes_ppo.report.brief.options import Options
from bayes_ppo.survey.codebook import FIELDS
from bayes_ppo.writing import write_csv


def write_tables(chapter: Chapter, options: Options, table: Path, workbook: Path) -> None:
    """The survey's own figures as a `table`, and the `workbook`, which has any estimates too."""
    write_csv(table, withheld(chapter._tabulation), index=False)
    chapter._write_workbook(workbook, options)


def write_fits(chapter: Chapter, folder: Path, with_rows: bool) -> None:
    """Each item's fit, and how its columns were read."""
    codebooks = {}
    for number, (name, fit) in enumerate(chapter.fits.items(), 1):
        stem = re.sub(r"[^\w-]", "_", name)
        fit.save(folder / f"fit_{number}_{stem}.nc", rows=with_rows)
        codebooks[name] = pd.DataFrame(fit._fitted.setup.account.codebook, columns=FIELDS)
    write_csv(folder / "codebook.csv", pd.concat(codebooks, names=["indicator"]).droplevel(1))


def write_estimates(chapter: Chapter, folder: Path) -> None:
    """The estimates, and any recall-adjusted doses, changes and gaps."""
    estimates = chapter.estimates()
    tables = {
        "indicators": withheld(estimates)[[*KEYS, "base", "reported", "validated", *INTERVAL]]
    }
    last_doses = estimates[estimates["recall_adjusted"].notna()]
    tables["recall_adjusted"] = withheld(last_doses)[
        [*KEYS, "base", "reported", "recall_adjusted", *INTERVAL]
    ]
    tables["gaps"] = withheld(chapter.gaps())
    for name, table in tables.items():
        if len(table):
            write_csv(folder / f"{name}.csv", table, index=False)
    if estimates["round"].nunique() > 1:
        changes = withheld(chapter.changes()).drop(columns="base")
        write_csv(folder / "changes.csv", changes, index=False)
