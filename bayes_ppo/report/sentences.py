"""The brief's prose, computed from the fit. It speaks of association, never of cause."""

from collections.abc import Sequence

import pandas as pd

from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import Problem
from bayes_ppo.report import assumptions
from bayes_ppo.report.labels import points
from bayes_ppo.survey.setup import Account, Setup

# What each problem means to a reader who will not refit the model.
PLAIN = {
    "no_exclusion": "Nothing in the model separates taking part from telling the truth.",
    "weak_exclusion": "The data barely separate taking part from telling the truth.",
    "boundary": "Part of the model is pushed to its limit, so the intervals may be too narrow.",
    "multiple_modes": "Quite different answers fit the data about equally well.",
    "possible_mirror": "The estimate holds only if most participants deny taking part.",
    "separation": "Some groups are too small or too uniform for their figures to be estimated.",
    "not_converged": "The computation did not reach a solution.",
    "poor_mixing": "The computation did not explore the possible answers well enough.",
    "misfit": "The model misses patterns in the answers that were observed.",
    "threshold_shift": "The model ties false yeses to false noes, and the data reject that.",
    "known_conflict": "The survey and the outside figure disagree.",
    "audit_incomplete": "The audit may have missed some kinds of people who said no.",
    "audit_conflict": "The audit of the noes contradicts the model.",
    "mirror_excluded": "The data favour an absurd version of the model, which was ruled out.",
    "prior_conflict": "The audit of the noes disagrees with what similar surveys suggest.",
    "proof_rate_conflict": "More people showed proof than was assumed possible.",
    "improper_prior": "The settings allow no valid answer.",
    "few_clusters": "The survey has few sampling clusters, so the intervals are rough.",
    "single_cluster": "A stratum of the survey has only one cluster.",
    "unchecked_yeses": "Some yeses were never checked; they are assumed to be like the others.",
    "implied_false_yeses": "This model is not a guide to false yeses.",
    "suspect_codes": "A variable includes codes that may mean “don’t know”.",
    "rows_lost": "Many respondents were left out for missing information.",
}


NO_AGNOSTIC = (
    "Nobody who said no was checked, so the number of false noes rests on the model’s "
    "assumptions, which often fail on real surveys."
)


def share_with_interval(row: pd.Series) -> str:
    """'41% (95% interval 38% to 44%)'."""
    estimate, lower, upper = (
        points(row[name], row["std_error"]) for name in ("estimate", "lower", "upper")
    )
    return f"{estimate}% (95% interval {lower}% to {upper}%)"


def concerns(
    problems: Sequence[Problem],
    robustness: CheckData,
    checks: Sequence[CheckData],
    prior_driven: bool,
) -> list[str]:
    """Each reason not to take the estimate as settled."""
    found = [PLAIN[problem.code] for problem in problems if problem.serious]
    if robustness.flagged:
        estimates = robustness.table["estimate"]
        found.insert(
            0,
            f"Other reasonable versions of the model give anything from {estimates.min():.0%} to "
            f"{estimates.max():.0%}.",
        )
    if any(check.flagged for check in checks):
        found.append(PLAIN["misfit"])
    if prior_driven:
        found.append(
            "The estimate depends on the starting assumptions (priors) more than on the data."
        )
    return list(dict.fromkeys(found))


def raw_share(account: Account, name: str) -> str:
    """An observed share, with a decimal only where whole points would hide its precision."""
    share = account.shares[name]
    return f"{share:.1%}" if min(share, 1 - share) < 0.1 else f"{share:.0%}"


def inputs(setup: Setup) -> list[str]:
    """What the headline takes from outside the survey."""
    spec, found = setup.spec, []
    if spec.proof_rate != 1.0:
        found.append(assumptions.proof(setup))
    words = {"prevalence": "of people take part", "false_negative_rate": "of participants say no"}
    for name, (mean, error) in (spec.known.figures if spec.known else {}).items():
        found.append(
            f"The estimate also uses an outside figure: that {100 * mean:.4g}% {words[name]} "
            f"(standard error {100 * error:.2g} points)."
        )
    return found


def finding(rates: pd.DataFrame, account: Account, doubtful: bool) -> str:
    """The headline in plain words."""
    true, shares = rates.loc["prevalence"], account.shares
    said = (
        f"{raw_share(account, 'reported')} say that they take part, and "
        if "reported" in shares
        else ""
    )
    opening = (
        f"In this survey, {said}{raw_share(account, 'validated')} proved "
        f"{'it' if said else 'that they take part'}."
    )
    if doubtful:
        return (
            f"{opening} This model puts the true share at {share_with_interval(true)}, but the "
            "real uncertainty is wider than that."
        )
    sentence = (
        f"{opening} Allowing for false answers, an estimated {share_with_interval(true)} "
        "really take part."
    )
    if "reported" in shares and not true["lower"] <= shares["reported"] <= true["upper"]:
        sentence += (
            f" The answers {'overstate' if shares['reported'] > true['upper'] else 'understate'} "
            "participation."
        )
    return sentence


def _clear(table: pd.DataFrame) -> pd.DataFrame:
    return table[(table["lower"] > 0) | (table["upper"] < 0)]


def associations(table: pd.DataFrame, outcome: str, naive: pd.DataFrame | None = None) -> str:
    """The clearest three effects, in a table indexed by readable labels, and any sign reversal."""
    clear = _clear(table)
    if clear.empty:
        return (
            f"No characteristic is clearly associated with {outcome}: every interval includes zero."
        )
    strongest = (clear["estimate"] / clear["std_error"]).abs().nlargest(3).index
    parts = []
    for label, row in clear.loc[strongest].iterrows():
        size = points(abs(row["estimate"]), row["std_error"])
        unit, side = (
            "point" if size == "1" else "points",
            "higher" if row["estimate"] > 0 else "lower",
        )
        parts.append(f"“{label}” goes with a chance that is {size} {unit} {side}")
    text = (
        f"The clearest associations with {outcome}, among otherwise similar people: "
        f"{'; '.join(parts)}."
    )
    if naive is not None:
        flipped = [
            f"“{label}”"
            for label in _clear(naive).index.intersection(clear.index)
            if naive.loc[label, "estimate"] * clear.loc[label, "estimate"] < 0
        ]
        if flipped:
            text += (
                " Taking the answers at face value gives the opposite sign for "
                f"{', '.join(flipped)}."
            )
    return text


def misreporting(rates: pd.DataFrame, sees_answers: bool) -> str:
    """The two rates, or only the one that PO can estimate."""
    noes, yeses = (share_with_interval(row) for _, row in rates.iloc[1:].iterrows())
    if sees_answers:
        return (
            f"An estimated {noes} of participants say no, and {yeses} of non-participants say yes."
        )
    return (
        f"An estimated {noes} of participants say no. This model uses only who proved it, so it "
        "does not measure false yeses. Any associations below assume that a false yes and a false "
        "no arise alike."
    )


def subgroup_range(table: pd.DataFrame, label: str) -> str:
    """The lowest and the highest subgroup."""
    low, high = table["estimate"].idxmin(), table["estimate"].idxmax()
    ends = [
        f"{points(table.loc[key, 'estimate'], table.loc[key, 'std_error'])}% ({key})"
        for key in (low, high)
    ]
    overlap = (
        " Their intervals overlap." if table.loc[low, "upper"] > table.loc[high, "lower"] else ""
    )
    return f"By {label}, the estimated true share runs from {ends[0]} to {ends[1]}.{overlap}"
