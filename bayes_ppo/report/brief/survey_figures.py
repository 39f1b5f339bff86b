"""The shares that the survey itself would publish, in tables beside the estimate."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_ppo.errors import DataError
from bayes_ppo.estimands.tabulation import (
    everyone_who_answered,
    overall_shares,
    shares_by_group,
    subgroups_among,
)
from bayes_ppo.report.brief.document import Grid, Heading, Part, Text
from bayes_ppo.report.brief.findings import LEVEL, Voice, quote_share
from bayes_ppo.survey.setup import Setup

# What the brief calls each observed share, in a chart or over a column.
SHARE_NAMES = {"reported": "Reported", "validated": "With proof"}


def _as_published(share: pd.Series) -> str:
    """A share to one decimal, as survey reports give it, with its interval if it has one."""
    if pd.isna(share["lower"]):
        return f"{share['estimate']:.1%}"
    return quote_share(share, decimal=True).in_brackets


class SurveyFigures:
    """Tabulates everyone who answered or, if they cannot be read, the rows that the model uses."""

    def __init__(self, setup: Setup, voice: Voice) -> None:
        self.setup = setup
        self.voice = voice
        self.everyone = setup
        if setup.rows.source is not None:  # a saved fit has none
            with suppress(DataError):  # a row that the model does not use may have a faulty weight
                self.everyone = everyone_who_answered(setup)

    def _note(self, tabulated: Setup) -> Text:
        """Whom the figures cover."""
        people = self.voice.people
        count = tabulated.account.nobs
        modelled_count = self.setup.account.nobs
        text = f"The survey’s figures cover {count:,} {people}, and allow only for sampling error."
        if count != modelled_count:
            text += (
                f" Our estimate, the charts and the first page cover the {modelled_count:,} for "
                "whom nothing is missing."
            )
        elif tabulated is self.setup and not tabulated.account.has_every_answer:
            text += (
                " They leave out those with missing information, and so may differ from the "
                "published figures."
            )
        return Text(text, "note")

    def overall(self, prevalence: pd.Series) -> list[Part]:
        """The section on the whole survey. `prevalence` is the estimate and its interval."""
        names = {
            "reported": f"Reported {self.voice.to_do}",
            "validated": "With proof",
            "unproved": "Reported, but without proof",
        }
        if self.everyone.account.shares.get("unchecked"):
            names["unproved"] += " or never checked"
        rows = []
        for key, share in overall_shares(self.everyone, LEVEL).iterrows():
            rows.append([names[key], _as_published(share), f"{share['n']:,.0f}"])
        estimate = quote_share(prevalence).in_brackets
        rows.append(["Our estimate, allowing for false answers", estimate, ""])
        header = [f"Share of {self.voice.people}", "Estimate (95% range)", "Number"]
        return [Heading("The survey’s own figures"), Grid(header, rows), self._note(self.everyone)]

    def by_subgroup(self, by: str, label: str, estimates: pd.DataFrame) -> list[Part]:
        """Give a table of subgroups, and its note.

        Parameters
        ----------
        by : str
            The column that defines them.
        label : str
            The heading of the table's first column.
        estimates : DataFrame
            By level: its "name" in the brief, and its estimate and interval.
        """
        tabulated = self.everyone
        codes, levels = subgroups_among(tabulated, self.setup, by)
        if not estimates.index.isin(levels).all():
            tabulated = self.setup  # other rows gave other bins
            codes, levels = subgroups_among(tabulated, self.setup, by)
        shares = shares_by_group(tabulated, codes, levels, LEVEL)
        sizes = dict(zip(levels, np.bincount(codes), strict=True))

        keys = [key for key in SHARE_NAMES if key in shares.index.unique("share")]
        rows = []
        for level, estimate in estimates.iterrows():
            observed = [_as_published(shares.loc[(level, key)]) for key in keys]
            size = f"{sizes[level]:,}"
            rows.append([estimate["name"], size, *observed, quote_share(estimate).in_brackets])
        header = [label, "Number", *(SHARE_NAMES[key] for key in keys), "Our estimate (95% range)"]
        return [Grid(header, rows), self._note(tabulated)]
