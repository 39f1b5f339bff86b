"""How differently two subgroups would have to misreport, or keep their cards, to have no gap."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Grouping, Ints
from bayes_ppo.checks.check import CheckData, TippingPlot
from bayes_ppo.checks.gaps import card_keeping_caveat, comes_from_proofs
from bayes_ppo.errors import SpecError
from bayes_ppo.estimands.rates import rate_differences, subgroup_rates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import find_subgroup, subgroups

# How far apart two subgroups were, in the real questions whose truth is known: the median, and the
# 90th percentile. `benchmarks/comparisons.py` measures them.
REAL_DIFFERENCES = {"false_no": (0.02, 0.08), "proof_rate": (0.02, 0.09)}
_MOST_CONTRASTS_IN_WORDS = 3


class _Participants(NamedTuple):
    """The share of each subgroup who take part and gave one answer, and its possible range."""

    estimate: Floats
    least: Floats
    most: Floats

    def without_gap(self, higher: int, lower: int, gap: float) -> tuple[float, float]:
        """The two subgroups' shares once the gap is closed, or NaN if they cannot close it.

        Each covers half of the way, or as much as it can.
        """
        can_rise = max(self.most[lower] - self.estimate[lower], 0.0)
        can_fall = max(self.estimate[higher] - self.least[higher], 0.0)
        if can_rise + can_fall < gap:
            return np.nan, np.nan
        rise = float(np.clip(gap / 2, gap - can_fall, can_rise))
        return self.estimate[higher] - (gap - rise), self.estimate[lower] + rise


class _Subgroups:
    """What was seen of each subgroup, and what is estimated. All are shares of the subgroup."""

    def __init__(self, setup: Setup, codes: Ints, rates: pd.Series) -> None:
        rows = setup.rows
        weights = rows.sampling.weights

        def share(where: Bools) -> Floats:
            return np.bincount(codes, weights * where) / np.bincount(codes, weights)

        def participants(estimate: Floats, answered: Bools) -> _Participants:
            is_confirmed = (rows.seen & seen.STAYS_OUT) == 0
            is_possible = (rows.seen & seen.TAKES_PART) > 0
            return _Participants(
                estimate, share(answered & is_confirmed), share(answered & is_possible)
            )

        self.said_yes = share(rows.said_yes)
        with np.errstate(all="ignore"):  # nobody in a subgroup may have been checked
            checked = share(rows.proved | rows.members(seen.UNPROVED))
            self.would_prove = self.said_yes * share(rows.proved) / checked
        prevalence = rates.xs("prevalence", level="rate").to_numpy()
        denied = np.nan_to_num(rates.xs("false_negative_rate", level="rate").to_numpy())
        self.false_noes = participants(prevalence * denied, ~rows.said_yes)
        self.true_yeses = participants(prevalence * (1 - denied), rows.said_yes)

    def _rates(self, name: str, participants: Floats, pair: list[int]) -> Floats:
        """Two subgroups' shares of false noes, or their proof rates, given those participants."""
        with np.errstate(all="ignore"):  # a subgroup may have no noes, or no true yeses
            if name == "false_no":
                rates = participants / (1 - self.said_yes[pair])
            else:
                rates = self.would_prove[pair] / participants
        return rates.clip(0, 1).round(12) + 0.0  # with no minus zero

    def tipping_row(self, group: int, reference: int, gap: float, card: bool) -> dict[str, float]:
        """The two subgroups' shares of false noes, and their proof rates, that leave no gap."""
        pair = [group, reference]
        doubts = {"false_no": self.false_noes}
        if card:
            doubts["proof_rate"] = self.true_yeses
        row = {}
        for name, participants in doubts.items():
            if gap > 0:
                in_group, in_reference = participants.without_gap(group, reference, gap)
            else:
                in_reference, in_group = participants.without_gap(reference, group, -gap)
            of_group, of_reference = self._rates(name, np.array([in_group, in_reference]), pair)
            fitted_group, fitted_reference = self._rates(name, participants.estimate[pair], pair)
            row[f"{name}_group"] = of_group
            row[f"{name}_reference"] = of_reference
            row[f"{name}_difference"] = of_group - of_reference
            row[f"{name}_change"] = of_group - of_reference - (fitted_group - fitted_reference)
        return row


def _points(share: float) -> int:
    return round(100 * abs(share))


def _assumed(setup: Setup) -> list[str]:
    """The differences between subgroups that no audit has measured."""
    names = [] if setup.account.audited else ["false_no"]
    if setup.spec.card and not setup.account.audited_unproved:
        names.append("proof_rate")
    return names


def _is_common(name: str, change: float) -> bool:
    _, large = REAL_DIFFERENCES[name]
    return not np.isnan(change) and _points(change) <= _points(large)


def _change_in_words(name: str, change: float, setup: Setup) -> str:
    unit = "point" if _points(change) == 1 else "points"
    text = f"That moves their difference by {_points(change)} {unit} from the fit's"
    if name not in _assumed(setup):
        return f"{text}. The audit has measured this, so go by the gap's interval."
    how_often = "often" if _is_common(name, change) else "seldom"
    return f"{text}, and real groups {how_often} differ by that much."


def _contrast_in_words(row: pd.Series, group: str, reference: str, setup: Setup) -> str:
    is_unchecked = np.isnan(row["proofs"])
    text = (
        f"{group} vs {reference}: the gap is {100 * row['estimate']:+.1f} points "
        f"({100 * row['lower']:+.1f} to {100 * row['upper']:+.1f}), beside "
        f"{100 * row['answers']:+.1f} in the answers"
    )
    if is_unchecked:
        text += ". No yes was checked in one of them, so their proofs cannot be compared."
    else:
        text += f" and {100 * row['proofs']:+.1f} in the proofs."
    claims = {"false_no": "of those who said no in {} took part"}
    if setup.spec.card and not is_unchecked:
        claims["proof_rate"] = "of the true yeses in {} could show proof"
    for name, claim in claims.items():
        change = row[f"{name}_change"]
        if np.isnan(change):
            cause = "false noes" if name == "false_no" else "the keeping of cards"
            text += f" No difference in {cause} alone could erase it."
        else:
            text += (
                f" It would vanish if {row[f'{name}_group']:.0%} {claim.format(group)}, and "
                f"{row[f'{name}_reference']:.0%} in {reference}. "
                f"{_change_in_words(name, change, setup)}"
            )
    return text


def _yardstick(setup: Setup) -> str:
    typical, large = REAL_DIFFERENCES["false_no"]
    text = (
        "In real surveys, two groups' shares of false noes typically differ by "
        f"{100 * typical:.0f} points, and by over {100 * large:.0f} in one comparison of ten."
    )
    if setup.spec.card:
        typical, large = REAL_DIFFERENCES["proof_rate"]
        text += f" For keeping proof the figures are {100 * typical:.0f} and {100 * large:.0f}."
    return text


def tipping_point(
    fitted: Estimates, by: Grouping, reference: object, bins: int | None, ci_prob: float
) -> CheckData:
    """See `Result.tipping_point`."""
    setup = fitted.setup
    if not (setup.spec.uses_check and setup.spec.reported):
        raise SpecError("A tipping point needs the answers and the check. Fit the agnostic model.")
    differences = rate_differences(fitted, by, reference, bins).frame(ci_prob)
    differences = differences.xs("prevalence", level="rate")
    codes, levels, label = subgroups(setup, by, bins)
    baseline = 0 if reference is None else find_subgroup(setup, by, levels, reference)
    others = [code for code in range(len(levels)) if code != baseline]
    shares = _Subgroups(setup, codes, subgroup_rates(fitted, by, bins).frame(ci_prob)["estimate"])

    rows = []
    for code, (_, gap) in zip(others, differences.iterrows(), strict=True):
        row = {
            "answers": shares.said_yes[code] - shares.said_yes[baseline],
            "proofs": shares.would_prove[code] - shares.would_prove[baseline],
            **gap[["estimate", "lower", "upper"]],
        }
        rows.append(row | shares.tipping_row(code, baseline, gap["estimate"], setup.spec.card))
    table = pd.DataFrame(rows, differences.index)

    yardsticks = {
        name: sizes for name, sizes in REAL_DIFFERENCES.items() if f"{name}_difference" in table
    }
    includes_zero = (table["lower"] <= 0) & (table["upper"] >= 0)
    is_fragile = includes_zero.any() or any(
        _is_common(name, change) for name in _assumed(setup) for change in table[f"{name}_change"]
    )
    gaps = np.insert(table["estimate"].to_numpy(), baseline, 0.0)
    from_proofs = comes_from_proofs(setup, codes, gaps, baseline)[others]

    largest = np.argsort(-table["estimate"].abs().to_numpy())[:_MOST_CONTRASTS_IN_WORDS]
    lines = [
        _contrast_in_words(table.iloc[row], levels[others[row]], levels[baseline], setup)
        for row in sorted(largest)
    ]
    if len(table) > len(largest):
        lines.append(f"Those are the largest of {len(table)} gaps. The table has them all.")
    if from_proofs.any():
        lines.append(card_keeping_caveat(list(table.index[from_proofs])))
    lines.append(_yardstick(setup))
    flagged = bool(is_fragile or from_proofs.any())
    return CheckData(table, "\n".join(lines), flagged, TippingPlot(label, ci_prob, yardsticks))
