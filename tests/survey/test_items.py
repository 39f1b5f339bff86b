"""One reading of a survey serves several items."""

import pandas as pd
import pytest
from surveys import model, survey

import bayes_ppo as bp
from bayes_ppo.estimands.tabulation import tabulate
from bayes_ppo.files.source import Source
from bayes_ppo.survey.build import item_setup
from bayes_ppo.survey.survey import Survey


@pytest.mark.slow
def test_items_share_one_reading_and_each_is_as_it_would_be_alone(tmp_path, monkeypatch):
    other = survey(600, seed=1)
    data = survey(600).assign(said_too=other.said.mask(other.x > 1), card_too=other.card)
    data.assign(u=data.u.mask(data.index < 20)).to_csv(path := tmp_path / "s.csv", index=False)
    shared = {
        "design": bp.Design("weight", "district"),
        "derive": {"high": "w > -1"},
        "subset": "high == 1",
    }
    second = {"reported": "said_too", "validated": "card_too", "participation": "x + region"}
    alone = [model(path, **shared), model(path, **shared, **second)]

    readings, read = [], Source.table
    monkeypatch.setattr(Source, "table", lambda *given: readings.append(1) or read(*given))
    both = Survey(path, [each._setup.spec for each in alone])
    for built in alone:
        setup = item_setup(both, built._setup.spec)
        assert setup.account == built._setup.account
        pd.testing.assert_frame_equal(tabulate(setup, "d", None, 0.95), built.tabulate("d"))
    assert len(readings) == 1
