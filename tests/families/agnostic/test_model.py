"""The agnostic model against outside software, exact arithmetic and simulated truth."""

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats
from surveys import QUICK, audited, codes, covers, model, survey, with_deniers

import bayes_ppo as bp
from bayes_ppo.families.agnostic.cells import solve_intercept
from bayes_ppo.families.agnostic.unseen import beta_below

AUDIT = bp.Validation("card", proof="record", audit="record")
UNEQUAL = bp.Validation("card", proof="record", audit="record", audit_probability="drawn_with")
ANY = stats.beta(0.769, 6.41)
LONG = QUICK | {"draws": 1000, "chains": 4}


def agnostic(data=None, **changes):
    return model(data, likelihood="agnostic", **changes)


def draws(fit, name="false_no_share"):
    return fit.idata.posterior[name].values.ravel()


def same_distribution(sample, cdf):
    return stats.kstest(sample, cdf).statistic < 0.05  # 1,500 independent draws fail once in 1,000


@pytest.fixture(scope="module")
def misspecified():
    """100,000 rows whose answers and checks follow no smooth curve of the covariates."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(-6, 7, (100_000, 2)) / 3, columns=["x", "w"])
    data["said"] = 1 * (rng.random(len(data)) < 0.4 + 0.35 * np.sin(3 * data.x) * np.sign(data.w))
    data["card"] = data.said * (rng.random(len(data)) < np.where(data.x.abs() > 1, 0.98, 0.6))
    return data


@pytest.mark.slow
def test_the_data_cannot_move_the_false_noes_or_the_proof_rate(misspecified):
    check, proof = bp.Validation("card", proof_rate="beta(40, 10)"), stats.beta(40, 10)
    fit = agnostic(misspecified, participation="x", reporting="w", validated=check).sample(**LONG)
    assert same_distribution(draws(fit), ANY.cdf)
    floor = misspecified.card.sum() / misspecified.said.sum()
    assert 0.2 < proof.cdf(floor) < 0.8
    assert same_distribution(draws(fit, "proof_rate"), lambda s: 1 - proof.sf(s) / proof.sf(floor))
    assert codes(fit) == {"misfit"}
    # The cells give those two back, and hold to the proved share however badly the curves fit.
    expected = misspecified.card.mean() / draws(fit, "proof_rate")
    expected += (1 - misspecified.said.mean()) * draws(fit)
    assert fit.rates().iloc[0, 0] == pytest.approx(np.median(expected), abs=1e-3)


def test_with_a_full_audit_the_mle_is_two_logits_from_statsmodels():
    data = audited(survey(3000), 1.0)
    fit = agnostic(data, validated=AUDIT).fit_mle()
    terms = sm.add_constant(data[["x", "d", "u", "w"]])
    seen = sm.MNLogit(data.said + data.card, terms).fit(disp=0)
    noes = sm.Logit(data.true[data.said == 0], terms[data.said == 0]).fit(disp=0)
    table = fit.summary()
    np.testing.assert_allclose(table.loc["proved_vs_no", "estimate"], seen.params[1], atol=1e-5)
    np.testing.assert_allclose(table.loc["proved_vs_no", "std_error"], seen.bse[1], rtol=0.06)
    assert fit.loglik == pytest.approx(seen.llf + noes.llf, abs=1e-5)
    assert fit.rates().iloc[0, 0] == pytest.approx(data.true.mean(), abs=1e-6)


def test_without_covariates_an_audit_gives_the_conjugate_posterior():
    data = audited(survey(1000), 0.1)
    fit = agnostic(data, participation="1", reporting="1", validated=AUDIT).sample(**LONG)
    found, cleared = (data.record == 1).sum(), (data.record == 0).sum()
    assert same_distribution(draws(fit), stats.beta(0.769 + found, 6.41 + cleared).cdf)


@pytest.mark.parametrize("share", [1e-12, 0.03, 0.5, 1 - 1e-9])
@pytest.mark.parametrize("spread", [0.0, 1.0, 25.0])
def test_the_intercept_gives_the_share(share, spread):
    index, weights = spread * np.random.default_rng(0).standard_normal(200), np.linspace(1, 3, 200)
    alpha = solve_intercept(index, weights, share)[0]
    assert np.average(special.expit(alpha + index), weights=weights) == pytest.approx(share, 1e-8)


@pytest.mark.parametrize("most", [0.6, 1.0])
@pytest.mark.parametrize("deviate", [-7.0, -1.0, 0.5, 7.0])
def test_a_prior_quantile_keeps_its_digits_in_both_tails(most, deviate):
    quantile = beta_below(1.59, 79.7, most, deviate)
    with mpmath.workdps(40):
        below, whole = (mpmath.betainc(1.59, 79.7, 0, end) for end in (quantile, most))
        assert float(mpmath.sqrt(2) * mpmath.erfinv(2 * below / whole - 1)) == pytest.approx(
            deviate, abs=1e-9
        )


@pytest.mark.slow
def test_an_audit_takes_over_and_says_who_the_false_noes_are():
    data = survey(8000)
    data = with_deniers(data, np.where(data.d == 1, 0.5, 0.0))
    fits = [agnostic(audited(data, p), validated=AUDIT).fit_map() for p in (0.005, 0.05, 0.5)]
    widths = [np.ptp(fit.rates().iloc[0, 2:]) for fit in fits]
    assert widths[0] > 1.5 * widths[1] > 3 * widths[2]
    unaudited = agnostic(data).fit_map()
    errors = [abs(fit.rates().iloc[0, 0] - data.true.mean()) for fit in (unaudited, *fits)]
    assert errors[1] < errors[0]
    assert errors[2] < widths[1]
    assert covers(fits[2].rates(), data.true.mean())
    truth = sm.OLS(1.0 * data.true, sm.add_constant(data[["d", "x", "u"]])).fit().params["d"]
    assert covers(fits[2].marginal_effects(), truth, "d")
    assert not covers(unaudited.marginal_effects(), truth, "d")
    assert all(codes(fit) <= {"misfit"} for fit in fits[1:])


@pytest.mark.slow
@pytest.mark.parametrize("proof_rate", [1.0, 0.85])
def test_subgroup_rates_survive_a_seen_part_of_the_wrong_shape(proof_rate):
    """Lies go both ways, so the log odds of a no are far from linear in u and w."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((40_000, 2)), columns=["u", "w"])
    true, truthful = rng.standard_normal((2, len(data))) < [data.u, 1.2 + data.w]
    data["said"] = true == truthful
    data["card"] = true & truthful & (rng.random(len(data)) < proof_rate)
    data["record"] = np.where(data.card, np.nan, true)
    check = bp.Validation("card", audit="record", proof_rate=proof_rate)
    fit = agnostic(data, participation="u + w", reporting="w", validated=check).fit_map()
    for by in (np.round(data.u).clip(-2, 2), np.round(data.w).clip(-2, 2)):
        rates = fit.rates(by).xs("prevalence", level="rate")
        np.testing.assert_allclose(rates["estimate"], pd.Series(true).groupby(by).mean())
    assert "misfit" in codes(fit)  # its effects and predictions do rest on that shape


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["agnostic", "ppo"])
def test_an_audit_drawn_on_a_hint_outside_the_model(likelihood):
    data = survey(4000)
    hint = np.random.default_rng(1).random(len(data)) < np.where(data.true, 0.8, 0.1)
    data = audited(data, np.where(hint, 0.9, 0.1))
    fits = [model(data, likelihood=likelihood, validated=v).fit_map() for v in (UNEQUAL, AUDIT)]
    assert [covers(fit.rates(), data.true.mean()) for fit in fits] == [True, False]
    # These answers follow two probits, so the agnostic model's logit can be seen to misfit.
    assert codes(fits[0]) <= ({"misfit"} if likelihood == "agnostic" else set())


@pytest.mark.parametrize("likelihood", ["agnostic", "ppo"])
def test_equal_audit_probabilities_change_nothing(likelihood):
    data = audited(survey(), 0.2)
    fits = [model(data, likelihood=likelihood, validated=v).fit_map() for v in (UNEQUAL, AUDIT)]
    pd.testing.assert_frame_equal(*(fit.rates() for fit in fits))


@pytest.mark.parametrize("value", [0.0, 1.5, np.nan, "high"])
def test_a_bad_audit_probability_names_its_row(value):
    data = audited(survey(), 0.2).astype({"drawn_with": object})
    data.loc[row := data.record.first_valid_index(), "drawn_with"] = value
    with pytest.raises(bp.DataError, match=rf"'drawn_with'.*\b{row}\b"):
        agnostic(data, validated=UNEQUAL)


def test_an_outside_figure_replaces_the_prior():
    data = survey()
    rate = agnostic(known=bp.Known(false_negative_rate=(0.3, 0.02))).sample(**LONG)
    assert same_distribution(draws(rate, "false_negative_rate"), stats.norm(0.3, 0.02).cdf)
    assert rate.rates().iloc[0, 0] == pytest.approx(data.card.mean() / 0.7, abs=0.003)
    level = agnostic(known=bp.Known(prevalence=(0.7, 0.005))).fit_map()
    estimate, error, *ends = level.rates().iloc[0]
    assert [estimate, error] == pytest.approx([0.7, 0.005], abs=5e-4)
    assert ends == pytest.approx(stats.norm(0.7, 0.005).interval(0.95), abs=0.0012)
    assert not rate.problems + level.problems


def test_a_known_prevalence_rules_out_low_proof_rates():
    data = survey(20_000, proof=0.8)
    check, known = bp.Validation("card", proof_rate="beta(7, 3)"), bp.Known((0.47, 0.002))
    fit = agnostic(data, participation="d", reporting="1", validated=check, known=known)
    assert fit.sample(**QUICK).rates().iloc[0, 2:].tolist() == pytest.approx(
        [0.466, 0.474], abs=0.002
    )


@pytest.mark.slow
def test_topics_and_a_prior_of_ones_own():
    def median(**changes):
        return agnostic(**changes).fit_map().rates().loc["false_negative_rate", "estimate"]

    assert median(topic="voting") == pytest.approx(stats.beta(1.16, 52).median(), abs=1e-4)
    assert median(topic="benefits") == pytest.approx(stats.beta(2.3, 4.69).median(), abs=0.03)
    assert median(priors={"false_negative_rate": (0.2, 0.01)}) == pytest.approx(0.2, abs=0.001)
    built = agnostic()
    assert "typically 7% of the noes are false" in " ".join(repr(built).split())
    prior = built.prior_predictive(2000)
    assert prior.table.loc["false_no_share", "median"] == pytest.approx(ANY.median(), abs=0.01)
    assert len(prior.plot().axes) == 6


@pytest.mark.slow
def test_a_design_and_a_doubtful_card_together():
    data = survey(500, proof=0.85).assign(household=range(500))
    check = bp.Validation("card", proof_rate="beta(1700, 300)")  # so sampling error dominates
    copies = pd.concat([audited(data, 0.3)] * 4, ignore_index=True)
    design = bp.Design("weight", "household")
    for validated in (check, vars(check) | {"audit": "record"}):
        one, four, undeclared = (
            agnostic(frame, validated=validated, design=chosen).sample(**LONG | {"chains": 2})
            for frame, chosen in ((copies[:500], design), (copies, design), (copies, None))
        )
        errors = [
            fit.rates().loc["false_positive_rate", "std_error"] for fit in (one, four, undeclared)
        ]
        assert errors[1] == pytest.approx(errors[0], rel=0.2)
        assert errors[1] > 1.1 * errors[2]  # over surveys the ratio is 1.4 or more, ± 0.08
        assert covers(four.rates(), np.average(data.true, weights=data.weight))
        if validated is check:  # the design must not stretch the priors
            assert stats.kstest(draws(four), ANY.cdf).statistic < 0.07


def test_unchecked_yeses_and_a_perfect_check():
    data = survey(4000)
    checked = np.random.default_rng(0).random(4000) < np.where(data.u > 0, 0.9, 0.3)
    patchy = agnostic(data.assign(card=data.card.where(checked))).fit_map().rates()
    assert patchy.iloc[0, 0] == pytest.approx(
        agnostic(data).fit_map().rates().iloc[0, 0], abs=0.012
    )
    perfect = agnostic(data.assign(card=data.said)).fit_map()
    assert perfect.rates().loc["false_positive_rate", "upper"] < 0.01


def test_sparse_levels_and_overlapping_formulas_do_no_harm():
    data = survey()
    data["region"] = data.region.where(~data.index.isin(data.index[data.card == 1][:3]), "rare")
    fit = agnostic(data, participation="0 + x + region", reporting="scale(x) + C(region, Sum)")
    fit = fit.sample(**QUICK | {"draws": 600, "chains": 4})
    assert not fit.problems
    assert fit.marginal_effects()["std_error"].max() < 0.25


def test_pooling_finds_the_districts():
    data = survey(2000, group_sd=0.7)
    fit = agnostic(data, groups="district").sample(**QUICK)
    table = fit.rates("district", bins=0).xs("prevalence", level="rate")
    assert np.corrcoef(table["estimate"], data.groupby("district").chance.mean())[0, 1] > 0.85


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"validated": bp.Validation("card", proof_rate=0.6)}, "proof_rate_conflict"),
        ({"validated": bp.Validation("card", proof_rate=(0.6, 0.03))}, "proof_rate_conflict"),
        ({"known": bp.Known(prevalence=(0.25, 0.01))}, "known_conflict"),
        ({"known": bp.Known(false_negative_rate=(0.8, 0.01))}, "known_conflict"),
        ({"known": bp.Known((0.7, 0.01), (0.05, 0.01))}, "known_conflict"),
        ({"known": bp.Known((0.75, 0.01)), "validated": AUDIT}, "known_conflict"),
        ({"topic": "voting", "validated": AUDIT}, "prior_conflict"),
        ({"validated": bp.Validation("card", proof_rate=0.95, audit="record")}, None),
        ({"known": bp.Known((0.55, 0.02), (0.3, 0.04)), "validated": AUDIT}, None),
    ],
)
def test_problems_are_clashes_with_an_assumption(changes, code):
    data = audited(with_deniers(survey(), 0.2), 0.15, seed=1)
    # A figure that is far too low is under the exclusion's floor as well.
    found = codes(agnostic(data, **changes).fit_map()) - {"misfit", "exclusion_conflict"}
    assert found == {code} - {None}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rho": 0.1}, "no copula"),
        ({"copula": "amh"}, "no copula"),
        ({"false_positives": "1"}, "own rate"),
        ({"priors": "flat"}, "only the prior"),
        ({"priors": {"reporting": (0, 1)}}, "no parameter 'reporting'"),
        ({"reported": None}, "needs the answers"),
        ({"topic": "health"}, "topic cannot be"),
        ({"topic": "voting", "priors": {"false_no_share": "beta(1, 9)"}}, "Keep one"),
    ],
)
def test_arguments_that_it_cannot_use(changes, message):
    with pytest.raises(bp.SpecError, match=message):
        agnostic(**changes)


def test_what_it_cannot_give():
    built = agnostic(survey(400))
    fit = built.fit_map()
    for call, message in (
        (built.fit_mle, "No noes were audited"),
        (built.fit_semiparametric, "are for likelihood"),
        (fit.robustness, "no copula"),
        (lambda: fit.sensitivity("rho"), "no copula"),
    ):
        with pytest.raises(bp.SpecError, match=message):
            call()
    assert list(built.fit_all(**QUICK).refused) == ["MLE"]
    assert bp.compare(built)["PPO"].loglik == pytest.approx(model(survey(400)).fit_mle().loglik)


@pytest.mark.slow
def test_the_shared_checks_and_predictions():
    data = audited(survey(800), 0.3)
    fit = agnostic(data, validated=AUDIT).sample(**QUICK)
    status = fit.predict(outcome="true_status")["estimate"]
    known = (data.said == 1) | data.record.notna()
    np.testing.assert_array_equal(status[known], data.true[known])
    assert status[~known].mean() == pytest.approx(data.true[~known].mean(), abs=0.06)
    assert not fit.predictive_check("d").flagged
    curve = fit.sensitivity("proof_rate", [1.0, 0.9]).table["estimate"]
    lost_cards = min(data.card.mean() / 9, (data.said - data.card).mean())
    assert -curve.diff().iloc[1] == pytest.approx(lost_cards, abs=0.002)
    ranking = bp.compare_loo([fit, model(data, validated=AUDIT).sample(**QUICK)])
    assert "PPO" in ranking.table.index[0]
    assert "Posterior medians" in bp.table([fit]).note
    assert fit.prior_sensitivity().table.shape == (3 + len(fit.summary()), 3)


@pytest.mark.slow
def test_a_paper_fit_hands_over_its_design_audit_and_figures():
    data = audited(survey(600), 0.2)
    shared = {"validated": AUDIT, "design": bp.Design("weight"), "topic": "benefits"}
    fit = model(
        data, copula="amh", false_positives="region", priors={"rho": "beta(3, 3)"}, **shared
    )
    settings = QUICK | {"target_accept": 0.9}
    direct = agnostic(data, reporting="x + d + w + region", **shared).sample(**settings)
    pd.testing.assert_frame_equal(fit.fit_map().agnostic(**settings).rates(), direct.rates())
    with pytest.raises(bp.SpecError, match="needs the answers"):
        model(likelihood="po", reported=None).fit_map().agnostic()


@pytest.mark.slow
def test_it_covers_a_real_truth_that_ppo_misses(item):
    data, arguments = item("nhanes_cholesterol_pills")
    fit = bp.Model(data, **arguments, design=bp.Design("weight", "psu", "stratum")).fit_map()
    truth, posterior = (
        np.average(data.true_status, weights=data.weight),
        fit.agnostic(300, chains=2),
    )
    assert covers(posterior.rates(), truth)
    assert codes(posterior) <= {"poor_mixing"}


@pytest.mark.slow
def test_the_map_has_the_posteriors_intervals():
    built = agnostic(audited(survey(2000), 1.0), validated=AUDIT)
    exact, approximate = built.sample(**QUICK | {"draws": 1000}).rates(), built.fit_map().rates()
    assert (exact - approximate).abs().div(exact["std_error"], axis=0).max(axis=None) < 0.35


@pytest.mark.slow
@pytest.mark.parametrize("audited_share", [1.0, 0.1])
def test_a_strong_effect_survives_a_seen_part_of_the_wrong_shape(audited_share, tmp_path):
    # Two probits make no multinomial logit. The sum of the cells gives 0.248 and 0.115 here.
    rng, n = np.random.default_rng(1), 60_000
    x, u, w, first, second = rng.standard_normal((5, n))
    true = first < 0.5 * x + u
    said = true == (-0.3 * first + 0.91**0.5 * second < 1.2 - 0.3 * x + w)
    found = np.where(~said & (rng.random(n) < audited_share), true, np.nan)
    data = pd.DataFrame({"x": x, "u": u, "w": w, "said": said, "card": said & true, "found": found})
    check = bp.Validation("card", proof="record", audit="found")
    fit = bp.Model(
        data, "x + u", "x + w", reported="said", validated=check, likelihood="agnostic"
    ).fit_map()
    truth = np.array([0.5, 1.0]) / np.sqrt(2 * np.pi * 2.25)
    assert fit.marginal_effects()["estimate"].to_numpy() == pytest.approx(truth, abs=0.009)

    fit.save(tmp_path / "fit.nc", rows=False)
    rows = data.head()
    pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").predict(rows), fit.predict(rows))


def test_an_effect_is_not_split_with_its_copy_in_the_other_formula():
    data = survey().eval("months = 12 * x")
    whole, copied = (
        agnostic(data, reporting=terms).fit_map().marginal_effects()
        for terms in ("w", "w + months")
    )
    np.testing.assert_allclose(copied["estimate"], whole["estimate"], atol=0.002)
    np.testing.assert_allclose(copied["std_error"], whole["std_error"], rtol=0.25)


def test_an_audit_that_is_too_small_or_too_narrow():
    data = audited(survey(), 0.5)
    with pytest.raises(bp.SpecError, match="too few noes of each kind"):
        agnostic(data.assign(record=0 * data.record), validated=AUDIT).fit_mle()
    narrow = data.assign(record=data.record.where(data.d == 1))
    assert "audit_incomplete" in codes(agnostic(narrow, validated=UNEQUAL).fit_map())


def test_fit_all_goes_on_without_an_mle_that_the_audit_is_too_small_for():
    data = survey(600)
    true_noes = data.index[(data.said == 0) & (data.true == 0)][:20]
    data["record"] = data.true.where(data.index.isin(true_noes))
    check = bp.Validation("card", proof="record", audit="record")
    built = model(data, likelihood="agnostic", validated=check)
    fits = built.fit_all(draws=100, chains=2, random_seed=1, progressbar=False)
    assert list(fits.fits) == ["MAP", "Posterior"]
    assert "too few noes" in fits.refused["MLE"]


def test_the_summary_says_what_becomes_of_a_topic_and_of_groups():
    known = bp.Known(prevalence=(0.5, 0.02))
    assert "the known figure replaces" in repr(
        model(likelihood="agnostic", topic="voting", known=known)
    )
    assert "the known figure replaces" not in repr(model(likelihood="agnostic", known=known))
    pooled = model(likelihood="agnostic", groups={"participation": "district"})
    assert "prevalence by district: pooled" in repr(pooled)
