"""The estimators that the paper compares with PO and PPO, as special cases of the four cells."""

from dataclasses import replace
from typing import Any

from bayes_ppo import seen
from bayes_ppo.arrays import Bools
from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.spec.options import Validation
from bayes_ppo.survey.setup import Account, Setup, assemble

# HAS: constant misreporting rates, independent of participation, seeing only the answer.
HAS: dict[str, Any] = {"likelihood": "has", "reporting": "1", "false_positives": "1", "rho": 0.0}
# A probit takes what it sees for the true status, so it has no reporting equation.
_PROBIT: dict[str, Any] = {
    "likelihood": "probit",
    "reporting": "0",
    "false_positives": None,
    "rho": 0.0,
}
_PLAIN: dict[str, Any] = {"known": None, "groups": None, "priors": None}
NAMES = ("reported", "validated", "restricted", "has", "po", "ppo")


def _among(setup: Setup, keep: Bools, reason: str) -> Setup:
    if keep.all():
        return setup
    flow = [*setup.account.flow[:-1], (reason, -int((~keep).sum())), ("Rows used", int(keep.sum()))]
    return assemble(setup.spec, setup.variables, Account(flow, {}), setup.rows.take(keep))


def priors_without_shift(setup: Setup) -> Any:
    """The user's priors, less those on the equation for false positives or on its own terms."""
    if not isinstance(setup.spec.priors, dict):
        return setup.spec.priors
    terms = {name: set(equation.terms) for name, equation in setup.equations.items()}
    own = terms.pop("false_positives", set()).difference(*terms.values())
    return {
        key: prior
        for key, prior in setup.spec.priors.items()
        if not key.startswith("false_positives") and key not in own
    }


def rival_setup(setup: Setup, name: str) -> Setup:
    """The same participation equation and design under one of the paper's six estimators."""
    spec = setup.spec
    if spec.reported is None and name not in ("validated", "po"):
        raise SpecError("It needs the answers: give reported=.")
    if spec.agnostic:  # its priors are not the paper's models'
        setup = setup.vary(likelihood="probit", priors=None, groups=None)
        spec = setup.spec
    if name == "ppo":
        return setup.without_groups().vary(likelihood="ppo")
    if name == "po":
        priors = priors_without_shift(setup.without_groups())
        validated = replace(spec.validated, audit=None, audit_probability=None)
        return setup.vary(
            likelihood="po", false_positives=None, validated=validated, groups=None, priors=priors
        )
    naive = replace(setup, account=replace(setup.account, problems=[]))
    if name == "has":
        return naive.vary(**HAS, **_PLAIN, validated=None)
    if name == "reported":
        return naive.vary(**_PROBIT, **_PLAIN, validated=None)
    naive = naive.vary(**_PROBIT, **_PLAIN, validated=Validation(spec.validated.column))
    codes = setup.rows.seen
    if name == "validated":
        if (codes == seen.SAID_YES).any():
            raise DataError("Unchecked yeses have no validated outcome. See unchecked=.")
        return naive
    return _among(naive, setup.rows.proved | setup.rows.members(seen.UNPROVED), "Not a checked yes")
