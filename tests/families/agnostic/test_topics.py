import pytest
from topics import CARDS, ITEMS, derive, derive_card

from bayes_ppo.spec.topics import CARD, TOPICS


@pytest.mark.parametrize("topic", TOPICS)
def test_the_shipped_prior_follows_from_the_shipped_figures(topic):
    assert derive(topic) == {TOPICS[topic].measure: str(TOPICS[topic].prior)}


def test_the_shipped_counts_are_those_of_the_items(item):
    for name, row in ITEMS.iterrows():
        data = item(name)[0]
        noes = data["true_status"][data["reported"] == 0]
        counts = [len(noes), noes.sum(), data["true_status"].sum()]
        assert row[["noes", "false_noes", "participants"]].tolist() == counts


def test_the_card_prior_follows_from_the_card_items():
    assert derive_card() == {CARD.measure: str(CARD.prior)}


def test_the_shipped_card_counts_are_those_of_the_items(item):
    for name, row in CARDS.iterrows():
        unproved = item(name)[0].query("validated == 0")["true_status"]
        assert row[["unproved", "true"]].tolist() == [len(unproved), unproved.sum()]
