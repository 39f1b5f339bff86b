"""Plausible input that could give a wrong number in silence gives the right one, or an error."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from surveys import codes, model, survey

import bayes_ppo as bp

DATA = survey(600)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"subset": "x >= 0 & d"}, "Join whole conditions"),
        ({"subset": "district == 1 | 2"}, "Join whole conditions"),
        ({"subset": "district == (1 or 2)"}, "Join whole conditions"),
        ({"missing": {"X": 99}}, "the same column"),
        ({"reporting": "x + d + U"}, "the same column"),
        ({"participation": "x + x**2 + u"}, r"Write I\(x\*\*2\)"),
        ({"participation": "x + x^2 + u"}, r"Write I\(x\*\*2\)"),
        ({"participation": "C(poly(x, 2))"}, "one column"),
        ({"missing": {"x": "98, 99"}}, "as a list"),
    ],
)
def test_specifications_that_would_be_misread(arguments, message):
    with pytest.raises(ValueError, match=message):
        model(DATA, **arguments)


@pytest.mark.slow
def test_subgroups_outside_the_model_are_flagged(tmp_path):
    fit = model(survey(1500, group_sd=0.8, groups=10)).fit_mle()
    with pytest.warns(bp.ProblemWarning, match="mix of covariates"):
        fit.rates("district")
    with pytest.raises(bp.SpecError, match="is an outcome"):
        fit.rates("card")
    alone = model(survey(1500, group_sd=0.8, groups=10), likelihood="po", reported=None)
    alone.fit_mle().brief(tmp_path / "brief.html", by="district")
    page = (tmp_path / "brief.html").read_text(encoding="utf-8")
    assert "does not match the answers by district" in page


def test_a_series_of_subgroups_is_aligned_on_its_index(mle):
    pd.testing.assert_frame_equal(mle.rates(survey().sort_values("x").d), mle.rates("D"))


@pytest.mark.parametrize(
    ("values", "formula", "name", "change"),
    [
        (np.maximum(0, (3 + 3 * DATA.x).round()), "sqrt(v)", "v[+1]", "v + 1"),
        (DATA.x / 10, "v + I(v > 0)", "v[+0.1]", "v + 0.1"),
    ],
)
def test_an_effect_without_a_derivative_is_a_named_step(values, formula, name, change):
    fit = model(DATA.assign(v=values), participation=f"{formula} + u").fit_map()
    assert fit.marginal_effects().loc[name, "estimate"] == pytest.approx(
        fit.scenario({"v": change}).loc["difference", "estimate"]
    )


def test_a_two_valued_number_shows_its_contrast():
    fit = model(
        DATA.assign(year=2008 + 6 * DATA.d), participation="year + log(weight) + u"
    ).fit_map()
    assert list(fit.marginal_effects().index) == ["year[T.2014]", "weight", "u"]


def test_predictions_read_decimal_marks_as_the_new_data_have_them(tmp_path):
    numeric = DATA.assign(x=(DATA.x + 5).round(3))
    text = numeric.assign(x=numeric.x.map("{:.3f}".format).str.replace(".", ","))
    with pytest.raises(bp.DataError, match="State the decimal mark"):
        model(text)
    fit = model(text, read={"decimal": ","}).fit_mle()
    numeric.head().to_csv(tmp_path / "new.csv", float_format="%.3f")
    for new in (text.head(), numeric.head(), tmp_path / "new.csv"):
        np.testing.assert_allclose(fit.predict(new), fit.predict().head())


def test_codes_match_in_single_precision(tmp_path):
    single = DATA.assign(x=DATA.x.where(DATA.index >= 30, 999.9).astype("float32"))
    single.to_stata(tmp_path / "survey.dta")
    for data in (single, tmp_path / "survey.dta"):
        assert (
            model(data, missing={"x": 999.9}).nobs == model(data, subset="x != 999.9").nobs == 570
        )


def test_identifiers_that_look_like_one_number():
    data = DATA.assign(psu="1." + (DATA.district + 1).astype(str))
    for arguments in ({"design": bp.Design(cluster="psu")}, {"participation": "u + C(psu)"}):
        with pytest.raises(bp.DataError, match=r"'1\.10?' and '1\.10?'"):
            model(data, **arguments)


def test_a_number_in_missing_is_a_code_before_it_is_a_label(tmp_path):
    data = DATA.assign(k=DATA.district % 3 + 1)
    pyreadstat.write_dta(
        data, tmp_path / "s.dta", variable_value_labels={"k": {1: "0", 2: "1", 3: "2"}}
    )
    assert (
        model(tmp_path / "s.dta", missing={"k": 2}, participation="u + k").nobs
        == (data.k != 2).sum()
    )


def test_unclear_checks_without_the_answers(tmp_path):
    path, alone = tmp_path / "s.sav", {"likelihood": "po", "reported": None}
    pyreadstat.write_sav(
        DATA.assign(card=DATA.card.where(DATA.index >= 50, 9)), path, missing_ranges={"card": [9]}
    )
    with pytest.raises(bp.DataError, match="missing-value code 9"):
        model(path, **alone)
    assert model(path, **alone, validated=bp.Validation("card", missing=9)).nobs == 550
    pyreadstat.write_sav(
        DATA, path, variable_value_labels={"card": {0: "Yes, card seen", 1: "No card"}}
    )
    with pytest.raises(bp.DataError, match="State the coding"):
        model(path, **alone)


def test_a_token_audit_does_not_replace_an_exclusion():
    data = DATA.assign(record=DATA.true[DATA.said == 0].head(1))
    fit = model(
        data,
        participation="u + w",
        reporting="u + w",
        validated=bp.Validation("card", audit="record"),
    ).fit_mle()
    assert "no_exclusion" in codes(fit)


def test_bounds_allow_for_missing_proof():
    data = survey(proof=0.7)
    check = model(data).fit_mle().bounds(0.3)
    assert check.table["ceiling"].iloc[0] < data.true.mean() < check.table.iloc[0, -1]
    assert "missing proof" in check.reading


def test_a_parquet_files_index_is_a_column(tmp_path):
    DATA.set_index("district").to_parquet(tmp_path / "s.parquet")
    assert model(tmp_path / "s.parquet", subset="district > 3").nobs == (DATA.district > 3).sum()
