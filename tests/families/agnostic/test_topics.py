import numpy as np
import pytest
from scipy import special, stats
from topics import ITEMS, derive, derive_true_yeses

from bayes_ppo.spec.topics import TOPICS, TRUE_YESES, default_priors


@pytest.mark.parametrize("topic", TOPICS)
def test_the_shipped_prior_follows_from_the_shipped_figures(topic):
    assert derive(topic) == {TOPICS[topic].measure: str(TOPICS[topic].prior)}


def test_the_prior_on_true_yeses_follows_from_the_shipped_figures():
    assert derive_true_yeses() == str(TRUE_YESES)


def test_the_shipped_counts_are_those_of_the_items(item):
    for name, row in ITEMS.iterrows():
        data = item(name)[0]
        noes = data["true_status"][data["reported"] == 0]
        counts = [len(noes), noes.sum(), data["true_status"].sum(), data["reported"].sum()]
        assert row[["noes", "false_noes", "participants", "yeses"]].tolist() == counts


@pytest.mark.parametrize("said_yes", [0.2, 0.7, 0.9, 0.98])
@pytest.mark.parametrize("proved", [0.1, 0.5, 0.9])
def test_a_card_s_prior_is_that_on_true_yeses_cut_at_the_proved_share(said_yes, proved):
    draws = np.random.default_rng(0).beta(*TRUE_YESES.parameters, 200_000)
    true_yeses = special.expit(special.logit(draws) + max(special.logit(said_yes) - 1, 0))
    expected = (true_yeses[true_yeses > proved] - proved) / (1 - proved)
    prior = stats.beta(*default_priors("any", said_yes, proved).unproved.prior.parameters)
    assert prior.mean() == pytest.approx(expected.mean(), abs=0.005)
    assert prior.std() == pytest.approx(expected.std(), rel=0.05)


def test_both_priors_rise_with_the_yeses_but_only_at_the_high_end():
    def means(said_yes):
        priors = default_priors("any", said_yes, 0.4)
        return [stats.beta.mean(*each.prior.parameters) for each in (priors.noes, priors.unproved)]

    assert means(0.01) == means(0.7)
    assert (np.diff([means(share) for share in (0.7, 0.8, 0.9, 0.99, 0.9999)], axis=0) > 0).all()


@pytest.mark.parametrize("said_yes", [1e-6, 0.5, 0.74, 1 - 1e-7])
@pytest.mark.parametrize("proved", [1e-6, 0.5, 1 - 1e-7, 1.0])
def test_any_survey_gets_proper_priors(said_yes, proved):
    priors = default_priors("any", said_yes, proved)
    for prior in (priors.noes.prior, priors.unproved.prior, priors.unproved_similarity):
        assert all(0 < number < np.inf for number in prior.parameters)
