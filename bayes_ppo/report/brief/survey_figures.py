"""The shares that the survey itself would publish, in tables beside the estimate."""

import pandas as pd

from bayes_ppo.findings.standards import SMALLEST_UNBRACKETED
from bayes_ppo.findings.survey_shares import SurveyShares
from bayes_ppo.report.brief.document import Grid, Heading, Part, Text
from bayes_ppo.report.brief.quoting import SMALL_BASES, Voice, on_base, quote_share
from bayes_ppo.survey.setup import Account

# What the brief calls each observed share, in a chart or over a column.
SHARE_NAMES = {"reported": "Reported", "validated": "With proof"}


def _as_published(share: pd.Series) -> str:
    """A share to one decimal, as survey reports give it, with its interval if it has one."""
    if pd.isna(share["lower"]):
        return f"{share['estimate']:.1%}"
    return quote_share(share, decimal=True).in_brackets


class SurveyFigures:
    """Tables of the survey's own shares, for a model of the rows in this `account`."""

    def __init__(self, account: Account, voice: Voice) -> None:
        self.account = account
        self.voice = voice

    def _note(self, covered: Account) -> Text:
        """Whom the figures cover."""
        people = self.voice.people
        count = covered.nobs
        modelled_count = self.account.nobs
        text = f"The survey’s figures cover {count:,} {people}, and allow only for sampling error."
        if count != modelled_count:
            text += (
                f" Our estimate, the charts and the first page cover the {modelled_count:,} for "
                "whom nothing is missing."
            )
        elif not covered.has_every_answer:
            text += (
                " They leave out those with missing information, and so may differ from the "
                "published figures."
            )
        return Text(text, "note")

    def overall(self, shares: SurveyShares, prevalence: pd.Series) -> list[Part]:
        """The section on the whole survey. `prevalence` is the estimate and its interval."""
        names = {
            "reported": f"Reported {self.voice.to_do}",
            "validated": "With proof",
            "unproved": "Reported, but without proof",
        }
        if shares.covered.shares.get("unchecked"):
            names["unproved"] += " or never checked"
        rows = []
        for key, share in shares.table.iterrows():
            rows.append([names[key], _as_published(share), f"{share['n']:,.0f}"])
        estimate = quote_share(prevalence).in_brackets
        rows.append(["Our estimate, allowing for false answers", estimate, ""])
        header = [f"Share of {self.voice.people}", "Estimate (95% range)", "Number"]
        return [Heading("The survey’s own figures"), Grid(header, rows), self._note(shares.covered)]

    def by_subgroup(self, shares: SurveyShares, label: str, estimates: pd.DataFrame) -> list[Part]:
        """Give a table of subgroups, and its note.

        Parameters
        ----------
        shares : SurveyShares
            The survey's own shares in them.
        label : str
            The heading of the table's first column.
        estimates : DataFrame
            By level: its "name" in the brief, and its estimate and interval.
        """
        keys = [key for key in SHARE_NAMES if key in shares.table.index.unique("share")]
        rows = []
        for level, estimate in estimates.iterrows():
            observed = [_as_published(shares.table.loc[(level, key)]) for key in keys]
            size = shares.sizes[level]
            figures = [*observed, quote_share(estimate).in_brackets]
            rows.append([estimate["name"], f"{size:,}", *(on_base(each, size) for each in figures)])
        header = [label, "Number", *(SHARE_NAMES[key] for key in keys), "Our estimate (95% range)"]
        parts: list[Part] = [Grid(header, rows), self._note(shares.covered)]
        if min(shares.sizes[level] for level in estimates.index) < SMALLEST_UNBRACKETED:
            parts.append(Text(SMALL_BASES, "note"))
        return parts
