"""What each problem means to a reader who will not refit the model."""

from collections.abc import Iterable

from bayes_ppo.errors import Problem, listing
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Setup

PLAIN = {
    "no_exclusion": "Nothing in the model separates taking part from telling the truth.",
    "weak_exclusion": "The data barely separate taking part from telling the truth.",
    "boundary": "Part of the model is pushed to its limit, so the intervals may be too narrow.",
    "multiple_modes": "Quite different answers fit the data about equally well.",
    "missed_mode": "The computation may have missed another answer that fits the data.",
    "possible_mirror": "The estimate holds only if most participants are counted as a no.",
    "separation": "Some groups are too small or too uniform for their figures to be estimated.",
    "not_converged": "The computation did not reach a solution.",
    "poor_mixing": "The computation did not explore the possible answers well enough.",
    "unknown_sampler": "The computation may be only an approximation.",
    "lost_rows_differ": "Those with no value for {columns} were left out, and they differ.",
    "dependent_columns": "No effects are given, because {columns} is made from other columns.",
    "dropped_square": "The model lacks the square of {columns}, which was meant to be in it.",
    "misfit": "The model misses patterns in the answers that were observed.",
    "threshold_shift": "The model ties false yeses to false noes, and the data reject that.",
    "known_conflict": "The survey and the outside figure disagree.",
    "audit_incomplete": "The audit may have missed some kinds of people.",
    "audit_untraced": "Some who were drawn for the audit could not be traced.",
    "audit_in_few_clusters": "The audit covered too few places to speak for the whole survey.",
    "audit_conflict": "The audit of the noes contradicts the model.",
    "mirror_excluded": "The data favour an absurd version of the model, which was ruled out.",
    "prior_conflict": "The audit disagrees with what similar surveys suggest.",
    "proof_rate_conflict": "The survey contradicts the assumed share who can show proof.",
    "proof_not_stated": "It was not stated whether a yes without proof may be true.",
    "prior_out_of_scope": "There are so few or so many yeses that other surveys are a poor guide.",
    "exclusion_conflict": "More people proved it under some ways of asking than this allows.",
    "card_taken_as_record": "The model counts everyone without proof as not taking part.",
    "audit_not_used": "The model does not use the audit of the yeses.",
    "improper_prior": "The settings allow no valid answer.",
    "few_clusters": "The survey has few sampling clusters, so the intervals are rough.",
    "unweighted_effects": "The differences between groups leave out some of the weights.",
    "uneven_weights": "Much of the survey has next to no weight in the overall figures.",
    "single_cluster": "A stratum of the survey has only one cluster.",
    "unchecked_yeses": "Some yeses were never checked; they are assumed to be like the others.",
    "implied_false_yeses": "This model is not a guide to false yeses.",
    "suspect_codes": "Some values of {columns} may be codes, such as for “don’t know”.",
    "outlying_values": "Some values of {columns} are far out, and may be codes for no answer.",
    "misread_values": "Some values of {columns} may not have been read as they were meant.",
    "unanswered": "Some gave no answer; they are assumed to be like the others.",
    "prior_not_used": "This fit does not use all of the assumptions that it was given.",
    "weak_instrument": "The instrument barely changes who takes part.",
    "out_of_order": "A few records have a later dose without an earlier one.",
    "unmatched_groups": "Some groups are in only one round, so they have no change.",
    "order_in_doubt": "Many records have a later dose without an earlier one.",
    "rows_lost": "Many cases were left out for missing information.",
}


def in_plain_words(setup: Setup, problems: Iterable[Problem]) -> list[str]:
    """One sentence for each kind of problem, which names any columns by their labels."""
    labels = {name: label for name, label, *_ in setup.account.codebook if label}
    columns_by_code: dict[str, list[str]] = {}
    for problem in problems:
        columns = columns_by_code.setdefault(problem.code, [])
        if problem.column:
            columns.append(labels.get(problem.column, problem.column))
    sentences = []
    for code, columns in columns_by_code.items():
        distinct_columns = dict.fromkeys(columns)
        sentences.append(PLAIN[code].format(columns=listing(distinct_columns)))
    return sentences


def doubts_about_rates(agnostic: Estimates) -> list[Problem]:
    """An agnostic fit's serious problems but for a misfit, since its rates keep what was seen."""
    return [
        problem for problem in agnostic.problems if problem.serious and problem.code != "misfit"
    ]
