"""The agnostic model's problems. Each holds an assumption against the raw, weighted shares."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betaincc, betaincinv

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.checks.gaps import RawShares
from bayes_ppo.checks.predictive import misfit_problems
from bayes_ppo.design.intervals import critical_value, normal_scores
from bayes_ppo.errors import Problem
from bayes_ppo.families.agnostic.exclusion import exclusion_conflicts
from bayes_ppo.families.agnostic.parameters import AgnosticLayout
from bayes_ppo.families.agnostic.rates import largest_doubt
from bayes_ppo.families.agnostic.untraced import untraced_range
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import CARD_MEASURE, FEWEST_YESES, MOST_YESES, default_priors, lift
from bayes_ppo.survey.setup import Rows, Setup

_ALARM = 0.01
_TELLING_AUDIT = 20  # findings, which outweigh a default prior
_CLEAR_CHANGE = 0.015  # in a subgroup's prevalence
_LEAST_PULL_VARIANCE = 0.05  # for an audit so small that it leaves a deviate's prior as it was


def find_problems(fitted: Estimates) -> list[Problem]:
    """The fit's own problems, and all the others that can be found."""
    scope = " Effects and predictions rest on that shape, but the overall rates hardly do."
    return [
        *fitted.problems,
        *_unstated_proof(fitted.setup),
        *_out_of_scope(fitted),
        *_proof_rate_conflicts(fitted.setup),
        *_audit_and_figure_conflicts(fitted),
        *_untraced_findings(fitted),
        *exclusion_conflicts(fitted),
        *misfit_problems(fitted, scope),
    ]


def proof_is_unstated(setup: Setup) -> bool:
    """Whether the answer depends on a kind of check that the user has not named."""
    stated = setup.spec.card or setup.spec.check.proof
    return not stated and bool(setup.rows.members(seen.UNPROVED).any())


def _unstated_proof(setup: Setup) -> Iterator[Problem]:
    if proof_is_unstated(setup):
        _, failed, proved = setup.rows.outcome_shares
        yield Problem(
            "proof_not_stated",
            f"{failed / (failed + proved):.0%} of the checked yeses gave no proof, and this fit "
            "counts them all as false. If people had to show something, many of them will be true. "
            'State the kind of check: bp.Validation(..., proof="card") for that, or proof="record" '
            "if the check settles each yes.",
        )


def _untraced_findings(fitted: Estimates) -> Iterator[Problem]:
    extremes = untraced_range(fitted)
    if extremes:
        yield Problem(
            "audit_untraced",
            f"Prevalence is {extremes.if_none['estimate']:.1%} if none of the {extremes.size:,} "
            f"who were not traced takes part, and {extremes.if_all['estimate']:.1%} if all do. The "
            f"two 95% intervals reach from {extremes.if_none['lower']:.1%} to "
            f"{extremes.if_all['upper']:.1%}.",
        )


def _has_default_prior(setup: Setup, group: seen.Doubtful) -> bool:
    """Whether a doubtful group's share has a default prior that follows the share of yeses."""
    spec = setup.spec
    if group is seen.UNPROVED:
        return spec.proof_rate == 1.0 and CARD_MEASURE not in spec.own_priors
    is_on_share = setup.false_no_prior.measure == "false_no_share"
    return is_on_share and not spec.known and "false_no_share" not in spec.own_priors


def _rests_on_default_prior(setup: Setup, group: seen.Doubtful) -> bool:
    """Whether nothing but that prior speaks for the group."""
    if setup.rows.audited(group).any() or not setup.rows.members(group).any():
        return False
    return _has_default_prior(setup, group)


def _out_of_scope(fitted: Estimates) -> Iterator[Problem]:
    """A survey with fewer or more yeses than any that the default priors were learnt from."""
    setup = fitted.setup
    said_yes = setup.account.shares["reported"]
    among = ""
    if setup.spec.document:  # the priors then follow those without one
        _, others = setup.account.by_document
        said_yes = others.said_yes
        among = " of those without a document"
    if FEWEST_YESES <= said_yes <= MOST_YESES or "prevalence" in setup.spec.known_figures:
        return
    unsupported = [each for each in setup.spec.doubtful if _rests_on_default_prior(setup, each)]
    if not unsupported:
        return
    largest = largest_doubt(fitted)
    if largest not in unsupported:  # the estimate mostly rests on something that the user gave
        return
    if said_yes < FEWEST_YESES:
        finding = (
            f"Only {said_yes:.1%}{among} said yes, fewer than in any survey behind the default "
            "priors. For so rare a programme they can put the estimate several times too high."
        )
    else:
        finding = (
            f"{said_yes:.1%}{among} said yes, more than in any survey behind the default priors, "
            "so those are extrapolated."
        )
    figure = "proof_rate=" if largest is seen.UNPROVED else "known="
    yield Problem(
        "prior_out_of_scope",
        f"{finding} The {largest.name} move it most. Audit some of them, or give {figure} or a "
        "prior of your own.",
    )


def _prior_participants(setup: Setup, shares: Floats, said_yes: float, members: Bools) -> float:
    """A subgroup's participants by the default priors alone, were they suited to `said_yes`.

    It counts those in the doubtful groups for which nothing else speaks. `shares` are the
    subgroup's own noes, failed yeses and proved yeses.
    """
    noes, failed, proved = shares
    priors = default_priors(setup.spec.topic, said_yes, proved / max(failed + proved, 1e-12))
    by_group = {seen.NOES: (noes, priors.noes), seen.UNPROVED: (failed, priors.unproved)}
    participants = 0.0
    for group in setup.spec.doubtful:
        size, share = by_group[group]
        is_audited = np.sum(setup.rows.audited(group) & members) >= _TELLING_AUDIT
        if _has_default_prior(setup, group) and not is_audited:
            participants += size * betaincinv(*share.prior.parameters, 0.5)
    return participants


def with_unsuited_priors(setup: Setup, codes: Ints) -> Bools:
    """The subgroups whose own share of yeses would give them clearly different default priors."""
    rows = setup.rows
    overall = setup.account.shares["reported"]
    answers = RawShares.of(rows, rows.said_yes, codes)
    checks = RawShares.of(rows, rows.proved, codes, rows.proved | rows.members(seen.UNPROVED))
    # A subgroup is given the benefit of its sampling error.
    binomial = overall * (1 - overall) / np.bincount(codes)
    reach = 2 * np.sqrt(np.maximum(np.diag(answers.covariance), binomial))
    nearest = np.clip(overall, answers.shares - reach, answers.shares + reach)

    documented = RawShares.of(rows, rows.documented_noes, codes).shares
    is_unsuited = np.zeros(len(nearest), dtype=bool)
    for code, (said_yes, proved) in enumerate(zip(answers.shares, checks.shares, strict=True)):
        if lift(nearest[code]) != lift(overall):
            noes = 1 - said_yes - documented[code]
            shares = np.array([noes, said_yes * (1 - proved), said_yes * proved])
            by_own = _prior_participants(setup, shares, nearest[code], codes == code)
            by_overall = _prior_participants(setup, shares, overall, codes == code)
            is_unsuited[code] = abs(by_own - by_overall) > _CLEAR_CHANGE
    return is_unsuited


def _ratio(rows: Rows, outcome: Bools, weights: Floats) -> tuple[float, float]:
    """The mean of an outcome under further weights, and its standard error under the design."""
    weights = weights / rows.share(weights)
    mean = rows.share(outcome * weights)
    _, error = rows.share_with_error((outcome - mean) * weights)
    return mean, error


def _proof_rate_conflicts(setup: Setup) -> Iterator[Problem]:
    """Participants prove it at least as often as the yeses do."""
    rate = setup.spec.proof_rate
    if rate == 1.0:
        return
    rows = setup.rows
    checked = rows.proved | rows.members(seen.UNPROVED)
    floor, error = _ratio(rows, rows.proved, checked.astype(float))
    floors = np.clip(floor + setup.design.t_factor * error * normal_scores(400), 0, 1)
    if isinstance(rate, Prior):
        chance_above_floor = np.mean(betaincc(*rate.parameters, floors))
    else:
        chance_above_floor = np.mean(floors <= rate)
    if chance_above_floor < _ALARM:
        yield Problem(
            "proof_rate_conflict",
            f"The proof rate of {rate} is too low: {floor:.1%} of the checked yeses were proved, "
            "and participants cannot prove it less often than that. The fit is held at that bound, "
            "where nearly every yes is true. Raise proof_rate.",
        )


def _true_yeses(setup: Setup) -> tuple[float, float]:
    """The least and the most of everyone that may take part and say so, by what was assumed."""
    _, failed, proved = setup.rows.outcome_shares
    rate = setup.spec.proof_rate
    if not setup.spec.card:
        return proved, proved
    if rate == 1.0:
        return proved, proved + failed
    if isinstance(rate, Prior):
        rates = betaincinv(*rate.parameters, [1 - _ALARM, _ALARM])
    else:
        rates = np.array([rate, rate])
    least, most = np.minimum(proved / rates, proved + failed)
    return least, most


def _outside_conflicts(fitted: Estimates) -> Iterator[str]:
    """Each way in which the outside figures cannot be squared with what was seen."""
    rows = fitted.setup.rows
    known = fitted.setup.spec.known_figures
    limit = critical_value(1 - _ALARM, fitted.df)
    least, most = _true_yeses(fitted.setup)
    noes, _, proved = rows.outcome_shares
    _, of_proofs = rows.share_with_error(rows.proved)
    _, of_answers = rows.share_with_error(rows.said_yes)
    survey_error = max(of_proofs * least / proved, of_answers)

    if "prevalence" in known:
        prevalence, its_error = known["prevalence"]
        gap = abs(prevalence - np.clip(prevalence, least, most + noes))
        if gap > limit * np.hypot(survey_error, its_error):
            yield (
                f"The known prevalence of {prevalence:.3f} is outside the {least:.3f} to "
                f"{most + noes:.3f} that the answers and checks allow."
            )
    if "false_negative_rate" not in known:
        return
    rate, rate_error = known["false_negative_rate"]
    lowest = least / (1 - rate)
    highest = most / (1 - rate)
    error = np.hypot(survey_error, lowest * rate_error) / (1 - rate)
    if lowest - least - noes > limit * error:
        yield f"The known false_negative_rate of {rate:.3f} needs more noes than there are."
    elif "prevalence" in known:
        implied = np.clip(prevalence, lowest, highest)
        if abs(implied - prevalence) > limit * np.hypot(error, its_error):
            yield (
                "With these true yeses, the known false_negative_rate implies a prevalence of "
                f"{implied:.3f}, not {prevalence:.3f}."
            )


def _surprising_finding(fitted: Estimates, group: seen.Doubtful) -> str | None:
    """What an audit found, if the assumption about its group makes that very unlikely."""
    setup = fitted.setup
    rows = setup.rows
    audited = rows.audited(group)
    if not audited.any():
        return None
    weights = np.where(audited, rows.audit_weights(group), 0.0)
    found, error = _ratio(rows, rows.seen == group.takes_part, weights)
    draws = fitted.some_draws(4000)
    shares = fitted.layout.doubtful_shares(draws)[group]
    gap = abs(np.median(shares) - found)
    limit = critical_value(1 - _ALARM, None)

    rate = setup.spec.proof_rate
    if group is seen.UNPROVED and isinstance(rate, float) and rate < 1:  # the share cannot move
        error = max(error, np.sqrt(shares.mean() * (1 - shares.mean()) / audited.sum()))
        surprising = gap > limit * setup.design.t_factor * np.hypot(error, shares.std())
    else:
        # Over repeated audits, a deviate's posterior mean varies by 1 less its posterior variance.
        position = AgnosticLayout(setup).share_deviates[setup.spec.doubtful.index(group)]
        deviates = draws[:, position]
        usual_pull = np.sqrt(max(1 - float(deviates.var()), _LEAST_PULL_VARIANCE))
        is_pulled_far = abs(deviates.mean()) > limit * usual_pull
        matters = bool(setup.spec.known) or gap > shares.std() / 2
        surprising = is_pulled_far and matters
    return f"The audit found {found:.1%} of the {group.name} to take part" if surprising else None


def _audit_and_figure_conflicts(fitted: Estimates) -> Iterator[Problem]:
    spec = fitted.setup.spec
    with_figures = list(_outside_conflicts(fitted)) if spec.known else []
    for group in spec.doubtful:
        has_prior = group is seen.UNPROVED or spec.known or fitted.method != "mle"
        finding = _surprising_finding(fitted, group) if has_prior else None
        if finding is None:
            continue
        if group is seen.UNPROVED and spec.proof_rate != 1.0:
            yield Problem(
                "proof_rate_conflict",
                f"{finding}, which the proof rate of {spec.proof_rate} makes very unlikely. Remove "
                'proof_rate and use proof="card", so that the audit decides.',
            )
        elif spec.known:
            with_figures.append(f"{finding}, which the outside figure makes very unlikely.")
        else:
            yield Problem(
                "prior_conflict",
                f"{finding}, which the prior makes very unlikely, and the estimate is a "
                "compromise. Give a vaguer prior, or audit more of them.",
            )
    if with_figures:
        yield Problem(
            "known_conflict",
            f"{' '.join(with_figures)} The estimate cannot agree with both. Check that the figures "
            "cover the same people and year as the survey.",
        )
