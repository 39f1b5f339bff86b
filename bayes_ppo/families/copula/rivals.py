"""The estimators that the paper compares with PO and PPO, as special cases of the four cells."""

from dataclasses import replace

from bayes_ppo import seen
from bayes_ppo.arrays import Bools
from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.families.copula.priors import RESERVED_KEYS
from bayes_ppo.spec.model import Priors
from bayes_ppo.spec.options import Validation
from bayes_ppo.survey.setup import Account, Setup, assemble

# Probits on the answers, on the validated outcome and on the checked yeses; and the three models.
NAMES = ("reported", "validated", "restricted", "has", "po", "ppo")
# HAS: constant misreporting rates, independent of participation, seeing only the answer.
HAS = {"likelihood": "has", "reporting": "1", "false_positives": "1", "rho": 0.0}
# A probit takes what it sees for the true status, so it has no reporting equation.
_PROBIT = {"likelihood": "probit", "reporting": "0", "false_positives": None, "rho": 0.0}
_WITHOUT_EXTRAS = {"known": None, "groups": None, "priors": None}


def _among(setup: Setup, keep: Bools, reason: str) -> Setup:
    """The same model on some of its rows. `reason` says who is left out."""
    if keep.all():
        return setup
    *losses, _ = setup.account.flow
    flow = [*losses, (reason, -int((~keep).sum())), ("Rows used", int(keep.sum()))]
    return assemble(setup.spec, setup.variables, Account(flow, {}), setup.rows.take(keep))


def priors_without_shift(setup: Setup) -> Priors:
    """The user's priors, less those on the equation for false positives or on its own terms."""
    terms = {name: set(equation.terms) for name, equation in setup.equations.items()}
    shift_terms = terms.pop("false_positives", set())
    only_in_shift = shift_terms.difference(*terms.values(), RESERVED_KEYS)
    on_shift = [key for key in setup.spec.own_priors if key.startswith("false_positives.")]
    return setup.spec.priors_without("false_positives", *on_shift, *only_in_shift)


def _as_po(setup: Setup) -> Setup:
    return setup.vary(
        likelihood="po",
        false_positives=None,
        validated=replace(setup.spec.check, audit=None, audit_probability=None),
        groups=None,
        priors=priors_without_shift(setup.without_groups()),
    )


def rival_setup(setup: Setup, name: str) -> Setup:
    """The same participation equation and design under one of the six estimators in `NAMES`."""
    if setup.spec.reported is None and name not in ("validated", "po"):
        raise SpecError("It needs the answers: give reported=.")
    if setup.spec.agnostic:  # its priors are not the paper's models'
        setup = setup.vary(likelihood="probit", priors=None, groups=None)
    if name == "ppo":
        return setup.without_groups().vary(likelihood="ppo")
    if name == "po":
        return _as_po(setup)

    naive = replace(setup, account=replace(setup.account, problems=[]))
    if name == "has":
        return naive.vary(**HAS, **_WITHOUT_EXTRAS, validated=None)
    if name == "reported":
        return naive.vary(**_PROBIT, **_WITHOUT_EXTRAS, validated=None)
    naive = naive.vary(**_PROBIT, **_WITHOUT_EXTRAS, validated=Validation(setup.spec.check.column))
    rows = setup.rows
    if name == "restricted":
        return _among(naive, rows.proved | rows.members(seen.UNPROVED), "Not a checked yes")
    if rows.members(seen.UNCHECKED).any():
        raise DataError("Unchecked yeses have no validated outcome. See unchecked=.")
    return naive
