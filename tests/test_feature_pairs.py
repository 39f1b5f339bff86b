"""Every pair of features works through every stage, or is refused for a stated reason."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from surveys import model, survey

import bayes_ppo as bp

pytestmark = pytest.mark.slow

FEATURES = {
    "po": {"likelihood": "po"},
    "amh": {"copula": "amh"},
    "shift": {"false_positives": "1"},
    "fixed rho": {"rho": -0.3},
    "priors": {"priors": {"reporting": "student_t(5, 0, 1)", "u": (1, 1)}},
    "design": {"design": bp.Design("weight", "district", "region")},
    "known": {"known": bp.Known((0.5, 0.05), (0.15, 0.05))},
    "groups": {"groups": {"participation": "region"}},
    "subset": {"subset": "weight > 0.6"},
    "audit": {"audit": "record"},
    "proof": {"proof_rate": "beta(95, 5)"},
    "unchecked": {"column": "patchy"},
}
REFUSED = {
    ("po", "shift"): "Use PPO",
    ("po", "audit"): "needs PPO",
    ("po", "unchecked"): "use PPO",
    ("design", "groups"): "cannot be combined",
}
DATA = survey(450, seed=3).assign(
    record=lambda d: d.true.where((d.said == 0) & (d.index % 4 == 0)),
    patchy=lambda d: d.card.where(d.index % 5 > 0),
)


def build(pair):
    arguments = FEATURES[pair[0]] | FEATURES[pair[1]]
    check = {"column": "card"} | {
        key: arguments.pop(key) for key in ("column", "audit", "proof_rate") if key in arguments
    }
    return model(DATA, validated=check, **arguments)


@pytest.mark.parametrize("pair", list(combinations(FEATURES, 2)), ids=" + ".join)
def test_pair(tmp_path, pair):
    if pair in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[pair]):
            build(pair)
        return
    built = build(pair)
    posterior = built.sample(
        20, tune=40, chains=1, target_accept=0.8, random_seed=1, progressbar=False
    )
    if "groups" in pair:
        with pytest.raises(bp.SpecError, match="need NUTS"):
            built.fit_mle()
        fits = [posterior]
    else:
        fits = [built.fit_mle(random_starts=0), built.fit_map(random_starts=0), posterior]
    if set(pair) <= {"po", "amh", "priors", "design", "subset"}:
        assert len(built.fit_semiparametric().summary()) == 6
    else:
        with pytest.raises(bp.SpecError, match="semiparametric estimators cannot"):
            built.fit_semiparametric()
    for fit in fits:
        assert fit.rates().iloc[0]["estimate"] == pytest.approx(DATA.true.mean(), abs=0.12)
        assert np.isfinite(fit.marginal_effects("misreporting").to_numpy()).all()
    assert posterior.predictive_check("d").table["tail_probability"].between(0, 1).all()
    assert posterior.sensitivity("proof_rate", [0.9]).table["estimate"].between(0.3, 0.8).all()
    posterior.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        bp.load(tmp_path / "fit.nc").predict(DATA.head(), "true_status"),
        posterior.predict(DATA.head(), "true_status"),
    )
