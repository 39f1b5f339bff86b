import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from surveys import model, survey

import bayes_ppo as bp

DATA = survey(400)


@pytest.mark.parametrize(
    "formula",
    [
        "x * region + I(x**2)",
        "0 + region + x:d",
        "C(district, Treatment(3)) + np.log(weight)",
        "C(region, Sum) + (x + u + d)**2",
        "bs(x, df=5) + poly(u, 2) + center(w)",
        "scale(x) + I(u > 0) + {w * 2}",
    ],
)
def test_terms_are_formulaics(formula):
    setup = model(DATA, participation=formula)._setup
    expected, equation = model_matrix(formula, DATA), setup.equations["participation"]
    assert equation.terms == list(expected.columns)
    np.testing.assert_allclose(
        equation.regressors(setup.rows.frame, setup.variables), expected.astype(float), atol=1e-12
    )


def test_names_with_spaces_and_accents():
    data = DATA.rename(columns={"x": "âge du chef", "u": "durée", "said": "a dit oui"})
    built = model(
        data,
        participation="`âge du chef` + I(`âge du chef`**2) + durée",
        reporting="w",
        reported="a dit oui",
    )
    assert built.fit_mle().loglik == pytest.approx(
        model(DATA, participation="x + I(x**2) + u", reporting="w").fit_mle().loglik
    )


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("x + open('marker', 'w')", "open"),
        ("I(__import__('os').mkdir('marker'))", "__import__"),
        ("I(x.__class__)", "__class__"),
        ("np.save('marker', x)", "np.save"),
        ("I([c for c in x])", "for"),
        ("I((lambda: x)())", "lambda"),
        ("bs(x, df=open('marker', 'w'))", "open"),
        ("center(x, _state=1)", "_state"),
        ("C(x, open('marker', 'w'))", "open"),
        ("said ~ x", "'~'"),
        ("x + (1 | district)", "groups="),
    ],
)
def test_formulas_cannot_run_code(tmp_path, monkeypatch, formula, named):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bp.SpecError, match=named):
        model(DATA, participation=formula)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("*".join(f"v{i}" for i in range(40)), "expands to over"),
        ("(x + u)**999999", "power"),
        ("bs(x, df=1000000000)", "limit is 50"),
        ("x + " * 3000 + "u", "characters"),
        ("C(id)", "400 levels"),
        ("C(district):bs(x, df=30):region", "columns on 400 rows"),
        ("I(x * 9**9**9**9)", "not a finite"),
    ],
    ids=range(7),
)
def test_limits(formula, message):
    with pytest.raises(ValueError, match=message):
        model(DATA.assign(id=range(400)), participation=formula)


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({}, {"participation": "x + regoin"}, "no column 'regoin'.*Did you mean 'region'"),
        ({"said": DATA.said + 1}, {}, "not clearly binary.*State the coding"),
        ({"card": DATA.card.where(DATA.index != 7, 9)}, {}, "it has 9 in row 7"),
        ({"card": DATA.true}, {}, "says proved in rows .* says no"),
        ({"said": 1}, {}, "'said' has no variation"),
        ({"card": 0}, {}, "'card' has no variation"),
        ({"card": DATA.said}, {}, "none failed"),
        (
            {"twice": 2 * DATA.x + 1},
            {"participation": "x + u + twice"},
            "twice is collinear with x",
        ),
        ({"u": 3.3}, {}, "u is constant"),
        ({"x": DATA.x.where(DATA.index != 2, np.inf)}, {}, "'x' must hold finite.*row 2"),
        ({}, {"participation": "log(x)"}, r"log\(x\) is not a finite number in rows"),
        (
            {"weight": DATA.weight.where(DATA.index != 5, -1)},
            {"design": bp.Design("weight")},
            "'weight'.*-1 in row 5",
        ),
        (
            {"weight": DATA.weight.where(DATA.index != 5)},
            {"design": bp.Design("weight")},
            "'weight'.*missing in row 5",
        ),
        (
            {"district": DATA.district.where(DATA.index != 3)},
            {"design": bp.Design(cluster="district")},
            "'district' is missing in row 3",
        ),
        ({}, {"subset": "x > 99"}, "No row meets"),
    ],
)
def test_bad_data(columns, arguments, message):
    with pytest.raises(bp.DataError, match=message):
        model(DATA.assign(**columns), **arguments)


def test_stated_codings_and_one_column_for_both_outcomes():
    expected = model(DATA)._setup.outcomes
    words = np.select(
        [DATA.card == 1, DATA.said == 1], ["Yes, card seen", "yes, card not seen"], "no"
    )
    both = model(
        DATA.assign(q=words),
        reported=bp.Coding("q", yes=["yes, card seen", "yes, card not seen"], no="no"),
        validated=bp.Validation("q", yes="yes, card seen", no=["yes, card not seen", "no"]),
    )
    np.testing.assert_array_equal(both._setup.outcomes, expected)
    coded = model(
        DATA.assign(said=np.where(DATA.index < 20, 9, 2 - DATA.said)),
        reported=bp.Coding("said", yes=1, no=2, missing=[7, 9]),
    )
    np.testing.assert_array_equal(
        coded._setup.outcomes, expected[(DATA.index >= 20) | (DATA.card == 1)]
    )
    assert f"No answer in said: {(DATA.card[:20] == 0).sum()}" in repr(coded)


def test_incomplete_rows_leave_both_equations_and_are_counted():
    holes = DATA.assign(
        u=DATA.u.where(DATA.index >= 10), w=DATA.w.where(~DATA.index.isin(range(5, 20)))
    )
    fit = model(holes).fit_mle()
    pd.testing.assert_frame_equal(fit.summary(), model(DATA[20:]).fit_mle().summary())
    assert "Missing covariates (u: 10, w: 15): 20" in repr(fit)


def test_row_order_changes_nothing():
    pd.testing.assert_frame_equal(
        model(DATA.sample(frac=1, random_state=1)).fit_mle().summary(),
        model(DATA).fit_mle().summary(),
        atol=1e-7,
    )


@pytest.mark.parametrize(
    ("subset", "expected"),
    [
        ("x > -1 and region in ['east', 'North']", (DATA.x > -1) & (DATA.region != "south")),
        ("(d == 1) | (-1 < x <= 1)", (DATA.d == 1) | DATA.x.between(-1, 1, "right")),
        ("not weight > 1.5", (DATA.weight <= 1.5) & (DATA.index >= 50)),
        ("weight > 1.5 or x > 0", ((DATA.weight > 1.5) & (DATA.index >= 50)) | (DATA.x > 0)),
    ],
)
def test_subsets(subset, expected):
    built = model(DATA.assign(weight=DATA.weight.where(DATA.index >= 50)), subset=subset)
    assert built._setup.rows.frame.index.equals(DATA.index[expected])


def test_a_mistyped_level_in_a_subset_is_an_error():
    with pytest.raises(bp.SpecError, match="Did you mean 'north'"):
        model(DATA, subset="region != 'nrth'")
