"""`Model.regress`, against statsmodels where every status is known, and against synthetic truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.sandbox.regression.gmm import IV2SLS
from surveys import audited, codes, model, survey

import bayes_ppo as bp
from bayes_ppo.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ppo.ProblemWarning")

SHORT = {"draws": 200, "chains": 2, "random_seed": 1}
AUDIT = bp.Validation("card", proof="record", audit="record")
DESIGN = bp.Design("weight", "district")


def with_outcomes(n=1500, seed=0, chance=1.0, **changes):
    """Taking part adds 1 to `y`, and 1 + d to `varied`. `u` moves only participation."""
    data = audited(survey(n, seed, **changes), chance, seed)
    noise = np.random.default_rng([seed, 2]).standard_normal(n)
    data["y"] = data.true + 0.5 * data.x + noise
    data["varied"] = data.y + data.true * data.d
    data["high"] = 1 * (data.y > 0.5)
    return data


def agnostic(data, **changes):
    return model(data, **{"likelihood": "agnostic", "validated": AUDIT} | changes)


def robust(data, design):
    """statsmodels' arguments for the design's errors, and the factor that it leaves out."""
    groups = data.district if design else np.arange(len(data))
    count = len(set(groups))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_correction": False}}
    return options, np.sqrt(count / (count - 1))


def weights(data, design):
    return data.weight if design else pd.Series(1.0, data.index)


@pytest.fixture(scope="module")
def everyone():
    return with_outcomes()


@pytest.fixture(scope="module")
def partly():
    data = with_outcomes(3000, chance=0.3)
    return data, agnostic(data, design=DESIGN).regress("y ~ takes_part + x", **SHORT)


@pytest.mark.slow
@pytest.mark.parametrize("design", [None, DESIGN])
@pytest.mark.parametrize("right", ["takes_part + x + region", "takes_part * d + I(x**2)"])
def test_least_squares_with_everyone_audited_is_that_of_statsmodels(everyone, design, right):
    found = agnostic(everyone, design=design).regress(f"varied ~ {right}", **SHORT)
    options, factor = robust(everyone, design)

    def reference(column):
        data = everyone.assign(takes_part=everyone[column])
        return smf.wls(f"varied ~ {right}", data, weights=weights(data, design)).fit(**options)

    expected = reference("true")
    table = found.summary().rename(lambda term: term.replace(" ", ""))
    table = table.loc[[term.replace(" ", "") for term in expected.params.index]]
    np.testing.assert_allclose(table["estimate"], expected.params, rtol=1e-8)
    np.testing.assert_allclose(table["std_error"], factor * expected.bse, rtol=1e-3)
    critical = 2.093 if design else 1.96  # t with 19 degrees of freedom
    np.testing.assert_allclose(table.upper - table.lower, 2 * critical * table.std_error, rtol=0.01)
    for measure, column in {"true status": "true", "answers": "said", "proofs": "card"}.items():
        params = reference(column).params
        mean_d = np.average(everyone.d, weights=weights(everyone, design))
        effect = params["takes_part"] + params.get("takes_part:d", 0) * mean_d
        assert found.marginal_effects().loc[measure, "estimate"] == pytest.approx(effect)
    assert "Everyone's true status is known" in found.reading


@pytest.mark.slow
@pytest.mark.parametrize("design", [None, DESIGN])
@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_a_logit_with_everyone_audited_is_that_of_statsmodels(everyone, design):
    found = agnostic(everyone, design=design).regress(
        "high ~ takes_part + x", link="logit", **SHORT
    )
    options, factor = robust(everyone, design)
    given = weights(everyone, design)
    binomial = sm.families.Binomial()
    expected = smf.glm("high ~ true + x", everyone, family=binomial, var_weights=given)
    expected = expected.fit(**options)
    np.testing.assert_allclose(found.summary()["estimate"], expected.params, rtol=1e-6)
    np.testing.assert_allclose(found.summary()["std_error"], factor * expected.bse, rtol=1e-3)
    effect = found.marginal_effects().loc["true status"]
    changes = expected.predict(everyone.assign(true=1)) - expected.predict(everyone.assign(true=0))
    assert effect["estimate"] == pytest.approx(np.average(changes, weights=given), rel=1e-6)
    if not design:
        margins = smf.logit("high ~ true + x", everyone).fit(disp=0, cov_type="HC0")
        error = margins.get_margeff(dummy=True).margeff_se[0]
        # statsmodels holds the covariates fixed, which leaves out a little.
        assert effect["std_error"] == pytest.approx(error, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("design", [None, DESIGN])
def test_two_stages_with_everyone_audited_are_those_of_statsmodels(everyone, design):
    found = agnostic(everyone, design=design).regress("y ~ takes_part + x", "u", **SHORT)
    given = weights(everyone, design)
    root = np.sqrt(given.to_numpy())[:, None]
    columns = everyone.assign(one=1.0)
    regressors = root * columns[["one", "true", "x"]]
    expected = IV2SLS(root[:, 0] * columns.y, regressors, root * columns[["one", "u", "x"]]).fit()
    np.testing.assert_allclose(found.summary()["estimate"], expected.params, rtol=1e-8)

    # The second stage has the right sandwich once its residuals are made the structural ones.
    options, factor = robust(everyone, design)
    first = smf.wls("true ~ u + x", everyone, weights=given).fit(**options)
    shifted = everyone.y - expected.params["true"] * first.resid
    second = everyone.assign(y=shifted, true=first.fittedvalues)
    errors = smf.wls("y ~ true + x", second, weights=given).fit(**options).bse
    np.testing.assert_allclose(found.summary()["std_error"], factor * errors, rtol=1e-3)
    assert found.first_stage_f == pytest.approx((first.tvalues["u"] / factor) ** 2, rel=1e-3)
    assert "weak_instrument" not in codes(found)
    assert "a cause only if u" in found.reading


def test_an_instrument_is_interacted_as_participation_is(everyone):
    found = agnostic(everyone).regress("varied ~ takes_part * d + x", ["u", "I(u**3)"], **SHORT)
    data = everyone.assign(one=1.0, cube=everyone.u**3)
    regressors = data[["one", "true", "d", "x"]].assign(both=data.true * data.d)
    instruments = data[["one", "d", "x", "u", "cube"]].assign(
        a=data.u * data.d, b=data.cube * data.d
    )
    expected = IV2SLS(data.varied, regressors, instruments).fit()
    np.testing.assert_allclose(found.summary()["estimate"], expected.params, rtol=1e-8)


def test_a_weak_instrument_is_a_problem(everyone):
    # Its halves hold the same statuses, so it has no first stage by construction.
    data = everyone.assign(coin=everyone.groupby("true").cumcount() % 2)
    with pytest.warns(bp.ProblemWarning, match="weak_instrument"):
        found = agnostic(data).regress("y ~ takes_part", "coin", **SHORT)
    assert found.first_stage_f < 1


@pytest.mark.slow
@pytest.mark.parametrize("is_weak", [True, False])
def test_an_instrument_must_move_each_group_that_has_an_effect_of_its_own(everyone, is_weak):
    coin = everyone.groupby(["true", "d"]).cumcount() % 2 - 0.5
    data = everyone.assign(half=everyone.u.mask(is_weak & (everyone.d == 1), coin))
    found = agnostic(data).regress("y ~ takes_part * d", "half", **SHORT)
    assert ("weak_instrument" in codes(found)) == is_weak


def test_without_an_audit_the_reading_says_which_way_an_instrument_errs():
    found = model(with_outcomes(), likelihood="agnostic").regress("y ~ takes_part", "u", **SHORT)
    assert "too far from zero" in found.reading
    assert "too near zero" not in found.reading


def test_an_outside_figure_is_not_forced_on_the_rows_that_have_the_outcome():
    data = with_outcomes()
    known = bp.Known(prevalence=(data.true.mean(), 0.005))
    workers = model(data.assign(y=data.y.where(data.u < 0)), known=known)
    with pytest.raises(bp.DataError, match="may not describe the rest"):
        workers.regress("y ~ takes_part")


def test_a_control_cannot_be_the_pooled_districts(everyone):
    with pytest.raises(bp.SpecError, match="without groups="):
        agnostic(everyone, groups="district").regress("y ~ takes_part + C(district)")


@pytest.mark.slow
@pytest.mark.parametrize("is_separated", [True, False])
def test_a_logit_says_when_a_term_predicts_the_outcome_perfectly(everyone, is_separated):
    data = everyone.assign(high=everyone.high | (is_separated & (everyone.region == "east")))
    found = agnostic(data).regress("high ~ takes_part + region", link="logit", **SHORT)
    assert any("outcome's logit" in str(each) for each in found.problems) == is_separated


def test_an_audit_recovers_what_the_answers_miss(partly):
    data, found = partly
    truth = smf.wls("y ~ true + x", data, weights=data.weight).fit().params["true"]
    effects = found.marginal_effects()
    errors = (effects["estimate"] - truth).abs()
    assert errors["true status"] < 0.1 < 0.2 < errors["answers"]
    assert effects.loc["true status", "lower"] < truth < effects.loc["true status", "upper"]
    assert "association" in found.reading
    assert f"an audit of {data.record.count():,} people" in found.reading


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["po", "ppo"])
def test_the_papers_models_have_the_outcome_in_every_equation(likelihood):
    data = with_outcomes(4000)
    found = model(data, likelihood=likelihood).regress("y ~ takes_part + x", **SHORT)
    coefficients = found.posterior.summary().index
    assert {("participation", "y"), ("reporting", "y")} <= set(coefficients)
    effect = found.summary().loc["takes_part"]
    assert abs(effect["estimate"] - 1) < 3.5 * effect["std_error"] < 0.5
    assert "exclusion restriction" in found.reading


def test_a_control_that_a_factor_already_spans_is_not_added_to_ppo():
    found = model(with_outcomes(), participation="x + C(d) + u").regress(
        "y ~ takes_part + d", **SHORT
    )
    assert "d" not in found.posterior.summary().loc["participation"].index


def test_a_card_and_an_outside_figure_work_together():
    data = with_outcomes(3000, proof=0.6)
    card = bp.Validation("card", proof="card")
    known = bp.Known(prevalence=(data.true.mean(), 0.005))
    found = agnostic(data, validated=card, known=known).regress("y ~ takes_part + x", **SHORT)
    prevalence = found.posterior.rates().loc["prevalence", "estimate"]
    assert prevalence == pytest.approx(data.true.mean(), abs=0.02)
    effect = found.marginal_effects().loc["true status"]
    proofs = found.marginal_effects().loc["proofs"]
    assert effect["upper"] - effect["lower"] > 1.5 * (proofs["upper"] - proofs["lower"])
    assert "The outside figure says how many" in found.reading


def test_rows_that_lack_the_outcome_are_counted(everyone):
    data = everyone.assign(y=everyone.y.mask(everyone.index < 400))
    found = agnostic(data).regress("y ~ takes_part", **SHORT)
    assert found.nobs == 1100
    assert any("400" in line and "y" in line for line in repr(found).splitlines())
    assert "rows_lost" in codes(found)
    expected = smf.ols("y ~ true", data).fit().params
    np.testing.assert_allclose(found.summary()["estimate"], expected)


def test_a_seed_repeats_it_on_any_number_of_cores(partly):
    data, found = partly
    again = agnostic(data, design=DESIGN).regress("y ~ takes_part + x", cores=1, **SHORT)
    pd.testing.assert_frame_equal(again.summary(), found.summary())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (("takes_part + x",), bp.SpecError, "outcome before ~"),
        (("y ~ x",), bp.SpecError, "needs the term takes_part"),
        (("y + x ~ takes_part",), bp.SpecError, "one outcome"),
        (("y ~ takes_part + y",), bp.SpecError, "both sides"),
        (("y ~ takes_part + x", "x"), bp.SpecError, "instrument must be"),
        (("y ~ takes_part", []), bp.SpecError, "instrument must be"),
        (("y ~ takes_part - 1", "region"), bp.SpecError, "keep its intercept"),
        (("I(high + 1) ~ takes_part", None, "logit"), bp.DataError, "<= 1\\.[45]"),
        (("high ~ takes_part", "u", "logit"), bp.SpecError, "needs link="),
        (("y ~ takes_part", None, "probit"), bp.SpecError, "link"),
        (("y ~ takes_part", None, "logit"), bp.DataError, "0 or 1"),
        (("region ~ takes_part",), bp.DataError, "is no number"),
        (("income ~ takes_part",), bp.DataError, "income"),
        (("y ~ takes_part + x + I(2 * x)",), bp.DataError, "collinear"),
        (("y ~ takes_part + x", "I(2 * x)"), bp.DataError, "collinear"),
    ],
)
def test_what_cannot_be_fitted_is_refused(everyone, arguments, error, message):
    with pytest.raises(error, match=message):
        agnostic(everyone).regress(*arguments)


def test_the_samplers_settings_are_checked(everyone):
    with pytest.raises(bp.SpecError, match="target_accept"):
        agnostic(everyone).regress("y ~ takes_part", target_accept=1)


def test_the_table_and_the_plot_show_the_three_measures(partly):
    _, found = partly
    estimates = found.marginal_effects()["estimate"]
    lines = str(bp.table(found, stars=False)).splitlines()
    row = next(line for line in lines if "Takes part" in line)
    assert row.split()[2:] == [f"{value:.3f}" for value in estimates]
    assert "Second: Proofs" in str(bp.table({"First": found, "Second": found}))
    with pytest.raises(bp.SpecError, match="takes no of="):
        bp.table(found, of="rates")
    (axis,) = found.plot().axes
    labels = [label.get_text() for label in axis.get_yticklabels()]
    assert labels == ["True status", "Answers", "Proofs"]


@pytest.mark.slow
def test_the_specification_can_ask_for_it(everyone, tmp_path, capsys):
    everyone.to_csv(tmp_path / "survey.csv", index=False)
    spec = tmp_path / "spec.toml"
    text = (
        'data = "survey.csv"\nlikelihood = "agnostic"\nparticipation = "x"\nreporting = "x"\n'
        'reported = "said"\nvalidated = { column = "card", proof = "record", audit = "record" }\n'
        "[sampling]\ndraws = 200\nchains = 2\n[regress]\n"
    )
    command = ["fit", str(spec), "--out", str(tmp_path / "out"), "--no-brief"]
    spec.write_text(text + 'formula = "y ~ x"')
    assert main(command) != 0
    assert not list(tmp_path.glob("out/*"))
    spec.write_text(text + 'formula = "y ~ takes_part + x"')
    assert main(command) == 0
    assert "true status" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "out" / "regression.csv")
    expected = smf.ols("y ~ true + x", everyone).fit().params
    np.testing.assert_allclose(written["estimate"], expected, rtol=1e-4)
    assert (tmp_path / "out" / "regression.png").stat().st_size

    # A problem of the outcome alone is on the screen, with its remedy.
    coded = everyone.assign(y=everyone.y.mask(everyone.index < 20, 9999))
    coded.to_csv(tmp_path / "survey.csv", index=False)
    assert main(command) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "missing = { y = [9999] }" in printed
    assert "No problems" not in printed
