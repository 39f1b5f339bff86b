import json
import os
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from saved_fits import tables_of
from seeds import unshifted
from surveys import QUICK, audited, fully_audited, model, survey

import bayes_ppo as bp
from bayes_ppo.spec.priors import Prior

SAVED = Path(__file__).parents[1] / "data"
STATEFUL = "bs(x, df=4) + center(u) + poly(weight, 2) + C(region, Treatment('north')) + C(d)"


def unequal_audit(**changes):
    data = survey(500)
    check = bp.Validation(
        "card", proof_rate="beta(95, 5)", audit="record", audit_probability="drawn_with"
    )
    return model(
        audited(data, 0.2 + 0.3 * data.d), likelihood="agnostic", validated=check, **changes
    )


MAKERS = {
    "mle": lambda: model(participation=STATEFUL, design=bp.Design("weight", "district")).fit_mle(),
    "posterior": lambda: model(survey(500), priors={"rho": "beta(3, 3)"}, groups="district").sample(
        **QUICK
    ),
    "agnostic": lambda: unequal_audit(topic="benefits", groups="district").sample(**QUICK),
    "agnostic map": lambda: unequal_audit(design=bp.Design("weight")).fit_map(),
    "card": lambda: model(
        fully_audited(survey(500, proof=0.7), 0.2, 0.4),
        likelihood="agnostic",
        validated=bp.Validation("card", proof="card", audit="record"),
    ).sample(**QUICK),
    "has": lambda: bp.fit_has(survey(), "x + u", "said"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", MAKERS)
def test_round_trip_with_and_without_rows(tmp_path, kind):
    fit, new = MAKERS[kind](), survey(500).head(9)
    for rows in (True, False):
        fit.save(tmp_path / "fit.nc", rows=rows)
        loaded = bp.load(tmp_path / "fit.nc")
        assert (type(loaded), loaded.problems, loaded.nobs, repr(loaded)) == (
            type(fit),
            fit.problems,
            fit.nobs,
            repr(fit),
        )
        for table in (
            lambda f: f.summary(0.8),
            lambda f: f.rates(ci_prob=0.8),
            lambda f: f.marginal_effects(),
            lambda f: f.predict(new),
        ):
            pd.testing.assert_frame_equal(table(loaded), table(fit))
        if rows:
            pd.testing.assert_frame_equal(
                loaded.predictive_check("x").table, fit.predictive_check("x").table
            )
    with pytest.raises(bp.SpecError, match="saved without"):
        loaded.predictive_check()


@pytest.mark.slow
def test_semiparametric_fits_and_comparisons(tmp_path):
    for result in (
        model().fit_semiparametric(),
        bp.compare(model()),
        model(survey(500)).fit_all(**QUICK),
    ):
        for rows in (True, False):
            result.save(tmp_path / "fit.nc", rows=rows)
            assert repr(bp.load(tmp_path / "fit.nc")) == repr(result)


def test_a_file_without_rows_has_nothing_of_their_length(tmp_path, posterior):
    for rows in (True, False):
        posterior.save(tmp_path / "fit.nc", rows=rows)
        with xr.open_datatree(tmp_path / "fit.nc") as tree:
            assert any(posterior.nobs in node.sizes.values() for node in tree.subtree) == rows


def test_plain_arviz_opens_a_posterior(tmp_path, posterior):
    posterior.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        az.from_netcdf(tmp_path / "fit.nc").posterior["rho"], posterior.idata.posterior["rho"]
    )


@pytest.mark.parametrize("name", ["format_1_pymc5", "format_1_pymc6"])
def test_files_of_every_released_format_open(name):
    loaded, expected = (
        bp.load(SAVED / f"{name}.nc"),
        json.loads((SAVED / f"{name}.json").read_text()),
    )
    np.testing.assert_allclose(loaded.summary()["estimate"], expected["summary"])
    np.testing.assert_allclose(loaded.rates()["estimate"], expected["rates"])
    np.testing.assert_allclose(
        loaded.predict(pd.DataFrame(expected["new"]))["estimate"], expected["predicted"]
    )
    weights = loaded._fitted.setup.rows.sampling.weights
    np.testing.assert_allclose(
        np.mean(weights * loaded.predict()["estimate"]), expected["rates"][0]
    )


def test_damaged_and_newer_files(tmp_path, mle):
    path = tmp_path / "fit.nc"
    mle.save(path)
    whole = path.read_bytes()
    for content in (whole[: len(whole) // 2], b"", b"not netCDF"):
        path.write_bytes(content)
        with pytest.raises(bp.DataError, match="not a complete fit"):
            bp.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file["bayes_ppo"].attrs["format_version"] = 99
    with pytest.raises(bp.DataError, match="Upgrade"):
        bp.load(path)


def test_a_doctored_formula_is_refused(tmp_path, monkeypatch, mle):
    dumps = json.dumps
    with monkeypatch.context() as patch:
        patch.setattr(json, "dumps", lambda value: dumps(value).replace("x + d + u", "exec('1')"))
        mle.save(tmp_path / "fit.nc")
    with pytest.raises(bp.SpecError, match="exec"):
        bp.load(tmp_path / "fit.nc")


def test_an_interrupted_save_keeps_the_earlier_file(tmp_path, monkeypatch, mle, posterior):
    mle.save(tmp_path / "fit.nc")

    write = xr.Dataset.dump_to_store

    def interrupted(dataset, store):
        write(dataset, store)
        raise KeyboardInterrupt

    monkeypatch.setattr(xr.Dataset, "dump_to_store", interrupted)
    with pytest.raises(KeyboardInterrupt):
        posterior.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").loglik == mle.loglik
    assert len(list(tmp_path.iterdir())) == 1


def test_a_format_1_fit_gains_an_agnostic_posterior():
    loaded = bp.load(SAVED / "format_1_pymc5.nc")
    floor = loaded.bounds().table["floor"].iloc[0]
    assert floor < loaded.agnostic(200, chains=2).rates().iloc[0, 0] < floor + 0.15


@pytest.mark.parametrize("name", ["format_2_agnostic", "format_2_ppo"])
def test_files_of_format_2_open(name):
    loaded, expected = (
        bp.load(SAVED / f"{name}.nc"),
        json.loads((SAVED / f"{name}.json").read_text()),
    )
    np.testing.assert_allclose(loaded.summary()["estimate"], expected["summary"])
    tolerance, rates = 1e-8, loaded.rates()["estimate"]
    if "agnostic" in name:  # its rates come from completed rows now, and its yeses have a logit
        tolerance, shares = 0.015, loaded._fitted.setup.account.shares
        false_noes, proof_rate = loaded.summary()["estimate"].loc[
            [("false_noes", "false_no_share"), ("validation", "proof_rate")]
        ]
        completed = shares["validated"] / proof_rate + (1 - shares["reported"]) * false_noes
        assert rates.iloc[0] == pytest.approx(completed, abs=0.015)
        assert "similarity" in loaded.idata.posterior
    else:
        np.testing.assert_allclose(rates, expected["rates"])
    predicted = loaded.predict(pd.DataFrame(expected["new"]))["estimate"]
    np.testing.assert_allclose(predicted, expected["predicted"], atol=tolerance)
    np.testing.assert_allclose(
        loaded._fitted.setup.rows.audit_weights().max(), expected["largest_weight"]
    )


def test_varying_intercepts_of_format_2_predict_as_they_did():
    expected = json.loads((SAVED / "format_2_districts.json").read_text())
    loaded = bp.load(SAVED / "format_2_districts.nc")
    np.testing.assert_allclose(loaded.summary()["estimate"], expected["summary"])
    predicted = loaded.predict(pd.DataFrame(expected["new"]))["estimate"]
    np.testing.assert_allclose(predicted, expected["predicted"], atol=1e-8)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_a_private_file_stays_private_and_a_locked_one_is_not_damaged(tmp_path, mle):
    import fcntl

    mle.save(path := tmp_path / "fit.nc")
    path.chmod(0o640)
    mle.save(path)
    assert path.stat().st_mode & 0o777 == 0o640
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(bp.DataError, match="is locked"):
            bp.load(path)


def test_a_file_of_format_3_opens():
    loaded, expected = (
        bp.load(SAVED / "format_3_card.nc"),
        json.loads((SAVED / "format_3_card.json").read_text()),
    )
    np.testing.assert_allclose(loaded.summary()["estimate"], expected["summary"])
    np.testing.assert_allclose(
        loaded.predict(pd.DataFrame(expected["new"]))["estimate"], expected["predicted"]
    )
    assert "unproved yeses were audited" in repr(loaded)


def is_recomputed(path, table):
    """Whether a table comes from completed surveys, which are drawn anew when a fit is opened."""
    from_surveys = ("rates", "subgroups")
    if path.parent.name == "format_4":
        from_surveys += ("effects", "predictions")
    return path.stem.startswith("agnostic") and table in from_surveys


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("format_*/*.nc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_each_kind_of_released_fit_opens_with_the_same_tables(tmp_path, path):
    expected = json.loads(path.with_suffix(".json").read_text())
    bp.load(path).save(tmp_path / "again.nc")
    for loaded in (bp.load(path), bp.load(tmp_path / "again.nc")):
        problems = [str(problem) for problem in getattr(loaded, "problems", ())]
        if path.stem == "agnostic_weighted_districts_without_rows":
            assert problems.pop().startswith("[unweighted_effects]")
        assert problems == expected["problems"]
        tables = tables_of(loaded)
        assert tables.keys() == expected["tables"].keys()
        for name, table in expected["tables"].items():
            assert tables[name] | {"data": None} == table | {"data": None}
            found, saved = (np.array(each["data"], float) for each in (tables[name], table))
            if is_recomputed(path, name):  # most of these fits have only 80 draws
                assert np.all(np.abs(found - saved)[:, 0] < 0.35 * saved[:, 1]), name
                np.testing.assert_allclose(found[:, 1], saved[:, 1], rtol=0.35, err_msg=name)
            else:
                np.testing.assert_allclose(found, saved, rtol=1e-5, atol=1e-7, err_msg=name)


def test_an_old_problem_gains_its_column():
    problems = bp.load(SAVED / "format_3/ppo_suspect_code.nc").problems
    assert {problem.code: problem.column for problem in problems} == {
        "multiple_modes": None,
        "outlying_values": "years",
    }


def test_a_saved_fit_keeps_the_priors_that_it_was_made_with(tmp_path, monkeypatch):
    old = bp.load(SAVED / "format_3/agnostic_card.nc")
    assert str(old._fitted.setup.default_priors.unproved.prior) == "beta(2.56, 1.44)"
    check = bp.Validation("card", proof="card")
    fit = model(survey(400, proof=0.5), likelihood="agnostic", validated=check).fit_map()
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("bayes_ppo.spec.topics.TRUE_YESES", Prior("beta", (1.0, 9.0)))
    assert (
        bp.load(tmp_path / "fit.nc")._fitted.setup.default_priors
        == fit._fitted.setup.default_priors
    )


def test_format_2_keeps_its_prior_on_the_slopes_of_failed_yeses():
    """A raw coefficient is standardised by its prior, so it comes back only under the same one."""
    path = SAVED / "format_2_numbers.nc"
    posterior = bp.load(path).idata.posterior
    with xr.open_dataset(path, group="posterior") as saved:
        for name, draws in saved.items():
            np.testing.assert_allclose(posterior[name], draws, atol=1e-10, err_msg=name)


def test_format_2_with_a_dummy_takes_the_prior_of_the_dummies():
    spec = bp.load(SAVED / "format_2_agnostic.nc")._fitted.setup.spec
    assert str(spec.own_priors["proved_vs_failed"]) == "normal(0, 1)"


def test_a_released_checkpoint_resumes_without_refitting(tmp_path):
    released = (SAVED / "format_3/checkpoint.jsonl").read_text()
    checkpoint = tmp_path / "checkpoint.jsonl"
    checkpoint.write_text(released)
    study = bp.replicate(
        [2], replications=2, n=500, workers=1, checkpoint=checkpoint, progressbar=False
    )
    assert len(study.estimates) > 0
    assert checkpoint.read_text().splitlines()[1:] == released.splitlines()[1:]


def test_an_old_fit_with_varying_intercepts_keeps_them_and_refits_without():
    loaded = bp.load(SAVED / "format_4/agnostic_districts.nc")
    data = loaded.to_arviz(log_likelihood=True)
    assert data.posterior["proved_vs_no_group"].shape[-1] == 8
    assert np.isfinite(data.log_prior["prior"]).all()
    assert len(loaded.sensitivity(values=[0.1]).table) == 1
    with pytest.raises(bp.SpecError, match="agnostic\\(\\)"):
        loaded.prior_sensitivity()
    again = loaded.agnostic(200, chains=2)
    assert "proved_vs_no_group" not in again.idata.posterior
    old, new = (each.rates("district") for each in (loaded, again))
    assert ((old - new)["estimate"].abs() < old["std_error"]).all()


def test_format_4_effects_come_to_move_a_derived_covariate_or_say_that_they_cannot():
    """Both files are of `model(survey(200))`, with `u + made` as the participation formula."""
    square = bp.load(SAVED / "format_4_square.nc")  # made = "u ** 2"
    with unshifted():
        data = survey(200)
    right = model(data, participation="u + I(u ** 2)").fit_mle().marginal_effects()
    pd.testing.assert_frame_equal(square.marginal_effects(), right, atol=1e-4)
    product = bp.load(SAVED / "format_4_product.nc")  # made = "u * weight"
    assert "Fit it again" in product.problems[-1].message
    assert list(product.marginal_effects().index) == ["u", "made"]
