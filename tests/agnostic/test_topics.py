import pytest
from topics import ITEMS, derive

from bayes_ppo.spec.topics import TOPICS


@pytest.mark.parametrize("topic", TOPICS)
def test_the_shipped_prior_follows_from_the_shipped_figures(topic):
    assert derive(topic) == {TOPICS[topic].measure: str(TOPICS[topic].prior)}


def test_the_shipped_counts_are_those_of_the_items(item):
    for name, row in ITEMS.iterrows():
        data = item(name)[0]
        noes = data["true_status"][data["reported"] == 0]
        counts = [len(noes), noes.sum(), data["true_status"].sum()]
        assert row[["noes", "false_noes", "participants"]].tolist() == counts
