"""Completing the survey for subgroups that the formulas do not tell apart.

The model's chances know nothing of such a grouping, so alone they would flatten its gaps. Each
subgroup therefore gets its own share who take part, among the unaudited of each doubtful group,
much as if the grouping had been in a formula:

1. Its prior is centred on the model's chances, moved by κ times the subgroup's own odds of proof.
2. The audit's findings in the subgroup update it.
3. The shares are held to the model's total, so that subgroups add up to the whole.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, expit, logit, softmax

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.design.sampling import sum_by
from bayes_ppo.estimands.completion import Completion
from bayes_ppo.families.agnostic.audits import Audit
from bayes_ppo.families.agnostic.parameters import AgnosticLayout
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Setup

# The standard deviation of the subgroups' shares around the prior's centre, in log odds, and its
# own prior. Like that on the slopes δ, it is narrow but lets an audit overrule it.
_SPREADS = np.array([0.1, 0.2, 0.4, 0.8, 1.6])
_SPREAD_PRIOR = np.array([0.25, 0.3, 0.25, 0.15, 0.05])
_PSEUDO_COUNT = 2.0  # steadies the odds of proof in a small subgroup
_EDGE = 1e-9


def is_in_formulas(setup: Setup, codes: Ints) -> bool:
    """Whether the regressors tell every subgroup from the others."""
    count = codes.max() + 1
    columns = setup.columns
    totals = sum_by(codes, columns.T, count).T
    coefficients, *_ = np.linalg.lstsq(columns @ columns.T, totals, rcond=1e-12)
    explained = np.sum(totals * coefficients, axis=0)
    return bool(np.allclose(explained, np.bincount(codes), rtol=1e-6))


def _rescaled(shares: Floats, current: Floats, wanted: Floats) -> Floats:
    """Shares whose mean is `current`, moved to a mean of `wanted` without leaving 0 to 1."""
    lowered = shares * (wanted / np.maximum(current, _EDGE))
    raised = 1 - (1 - shares) * ((1 - wanted) / np.maximum(1 - current, _EDGE))
    return np.where(wanted < current, lowered, raised)


class _Evidence(NamedTuple):
    """For each θ and subgroup: the model's share, the prior's centre, and the audit's estimate."""

    modelled: Floats
    expected: Floats
    found: Floats


class _SubgroupShares:
    """One doubtful group's share who take part, in each subgroup."""

    def __init__(self, fitted: Estimates, group: seen.Doubtful, codes: Ints) -> None:
        setup = fitted.setup
        assert isinstance(fitted.layout, AgnosticLayout)
        self.layout = fitted.layout
        self.group = group
        audit = Audit.of(setup, group)
        self.audit = audit
        self.count = codes.max() + 1
        self.unaudited_codes = codes[audit.unaudited_rows]
        self.audited_codes = codes[audit.audited_rows]
        self.weights = np.bincount(self.unaudited_codes, audit.unaudited.weights, self.count)
        self.proof_odds = self._unexplained_proof_odds(fitted, codes)

        centre = fitted.centre[None]
        (residuals,) = self._residuals(centre)
        self.findings = audit.effective_sizes(residuals, self.audited_codes, self.count)
        self.findings[self.weights == 0] = 0.0  # there is nobody left for them to speak for
        rest = audit.unaudited
        values = self.layout.stacked_values(centre)
        chances = self.layout.status(group.code, values, rest.columns, rest.groups)
        self.spread_chances = self._spread_posterior(self._evidence(centre, chances))

    def _unexplained_proof_odds(self, fitted: Estimates, codes: Ints) -> Floats:
        """The log odds of a proved yes against this group, less what the model expects."""
        setup = fitted.setup
        rows = setup.rows
        values = self.layout.stacked_values(fitted.centre[None])
        outcomes = (seen.SAID_NO, seen.FAILED, seen.PROVED)
        groups = setup.group_codes(rows.frame)
        (no,), (failed,), (proved,) = self.layout.chances(outcomes, values, setup.columns, groups)

        mean_weights = np.bincount(codes, rows.sampling.weights) / np.bincount(codes)
        weights = rows.sampling.weights / mean_weights[codes]

        def log_ratio(observed: Bools, expected: Floats) -> Floats:
            seen_count = np.bincount(codes, weights * observed) + _PSEUDO_COUNT
            expected_count = np.bincount(codes, weights * expected) + _PSEUDO_COUNT
            return np.log(seen_count / expected_count)

        # A yes that was never checked says nothing of the share of yeses that are proved.
        checked = rows.proved | rows.members(seen.UNPROVED)
        of_proofs = log_ratio(rows.proved, checked * proved / (failed + proved))
        if self.group is seen.NOES:
            return of_proofs + log_ratio(rows.said_yes, 1 - no) - log_ratio(~rows.said_yes, no)
        failures = rows.members(seen.UNPROVED)
        return of_proofs - log_ratio(failures, checked * failed / (failed + proved))

    def _similarities(self, thetas: Floats) -> Floats:
        """κ at each θ. Under a record, the odds of an unchecked yes are those of a checked one."""
        layout = self.layout
        if self.group in layout.doubtful:
            return thetas[:, layout.similarities[layout.doubtful.index(self.group)]]
        is_record = seen.UNPROVED not in layout.doubtful
        return np.full(len(thetas), 1.0 if is_record else 0.0)

    def _residuals(self, thetas: Floats) -> Floats:
        audited = self.audit.audited
        values = self.layout.stacked_values(thetas)
        chances = self.layout.status(self.group.code, values, audited.columns, audited.groups)
        return self.audit.found - chances

    def _means(self, values: Floats, weights: Floats, codes: Ints) -> Floats:
        """Weighted means in each subgroup, from (stack, rows) to (stack, subgroups)."""
        sizes = np.bincount(codes, weights, self.count)
        return sum_by(codes, (values * weights).T, self.count).T / np.maximum(sizes, 1e-300)

    def _evidence(self, thetas: Floats, chances: Floats) -> _Evidence:
        audit = self.audit
        modelled = self._means(chances, audit.unaudited.weights, self.unaudited_codes)
        moves = np.outer(self._similarities(thetas), self.proof_odds)
        expected = expit(logit(modelled.clip(_EDGE, 1 - _EDGE)) + moves).clip(_EDGE, 1 - _EDGE)
        residuals = self._means(self._residuals(thetas), audit.stands_for, self.audited_codes)
        return _Evidence(modelled, expected, np.clip(modelled + residuals, 0, 1))

    def _beta(
        self, evidence: _Evidence, spreads: Floats, findings: Floats | float
    ) -> tuple[Floats, Floats]:
        """The shares' beta distribution after some findings.

        The prior's log odds vary by `spreads`. By the delta method, a beta with the mean m is then
        worth 1 / (spread² m (1 − m)) findings.
        """
        expected = evidence.expected
        worth = 1 / (spreads[:, None] ** 2 * expected * (1 - expected))
        takes_part = worth * expected + findings * evidence.found
        stays_out = worth * (1 - expected) + findings * (1 - evidence.found)
        return takes_part, stays_out

    def _spread_posterior(self, evidence: _Evidence) -> Floats:
        """The chance of each of the `_SPREADS`, by the beta-binomial likelihood of the findings."""
        after = betaln(*self._beta(evidence, _SPREADS, self.findings))
        before = betaln(*self._beta(evidence, _SPREADS, 0.0))
        return softmax(np.log(_SPREAD_PRIOR) + np.sum(after - before, axis=1))

    def _held_to_total(self, shares: Floats, variances: Floats, modelled: Floats) -> Floats:
        """The shares, given their overall mean. The least certain of them move most."""
        weights = self.weights / self.weights.sum()
        total = (modelled @ weights)[:, None]
        gains = weights * variances / (variances @ weights**2)[:, None]
        shares = np.clip(shares + gains * (total - (shares @ weights)[:, None]), 0, 1)
        return _rescaled(shares, (shares @ weights)[:, None], total)

    def adjusted(self, thetas: Floats, chances: Floats, rng: np.random.Generator | None) -> Floats:
        """The unaudited members' `chances` under a draw of the shares, or else their means."""
        evidence = self._evidence(thetas, chances)
        spreads: Floats
        if rng is None:
            spreads = np.full(len(thetas), self.spread_chances @ _SPREADS)
        else:
            spreads = rng.choice(_SPREADS, len(thetas), p=self.spread_chances)
        takes_part, stays_out = self._beta(evidence, spreads, self.findings)
        worth = takes_part + stays_out
        means = takes_part / worth
        shares: Floats = means if rng is None else rng.beta(takes_part, stays_out)
        shares = self._held_to_total(shares, means * (1 - means) / (worth + 1), evidence.modelled)
        codes = self.unaudited_codes
        return _rescaled(chances, evidence.modelled[:, codes], shares[:, codes])


class SubgroupCompletion(Completion):
    """A completion in which the subgroups with these `codes` can differ in who is true."""

    def __init__(self, fitted: Estimates, codes: Ints) -> None:
        super().__init__(fitted)
        self._shares = {}
        if not is_in_formulas(fitted.setup, codes):
            for group in fitted.setup.spec.auditable:
                if group.code in self.blocks:
                    self._shares[group.code] = _SubgroupShares(fitted, group, codes)

    def chances(self, thetas: Floats, rng: np.random.Generator | None = None) -> Floats:
        chances = super().chances(thetas)
        for code, shares in self._shares.items():
            block = self.blocks[code]
            chances[:, block] = shares.adjusted(thetas, chances[:, block], rng)
        return chances
