"""Each wrong argument or input gets its own error, and each fallback works."""

import gzip
import os
import zipfile

import numpy as np
import pytest
from surveys import QUICK, audited, model, survey

import bayes_ppo as bp
from bayes_ppo.cli import main
from bayes_ppo.inference import nutpie_internals

DATA = survey(400)
REFUSED = (bp.SpecError, bp.DataError)
RECORD = {"column": "card", "proof": "record"}
SPEC = (
    'data = "d.csv"\nparticipation = "x"\nreporting = "w"\nreported = "said"\nvalidated = "card"\n'
)


def agnostic(data=DATA, **changes):
    return model(data, likelihood="agnostic", **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"labels": ["x"]}, "must be a mapping"),
        ({"groups": {"participation": "district", "reporting": "region"}}, "the same column"),
        ({"groups": "d"}, "needs 3 to"),
        ({"groups": "region", "participation": "region"}, "both in groups="),
        ({"validated": None}, "Give validated="),
        ({"reported": None}, "PPO needs the answers"),
        (
            {
                "validated": {"column": "card", "proof_rate": 0.9},
                "priors": {"unproved_true_share": "beta(2, 2)"},
            },
            "Keep one",
        ),
        ({"known": {"prevalence": (2, 0.1)}}, "between 0 and 1"),
        ({"known": {}}, "needs a prevalence"),
        ({"missing": {"x": [[1]]}}, "a number, some text or a list"),
        ({"validated": {"column": "card", "proof_rate": (0.99, 0.3)}}, "No share with a mean"),
        ({"validated": {"column": "card", "proof_rate": "beta(0.5, 2)"}}, "so vague"),
        ({"validated": {"column": "card", "proof_rate": 1.5}}, "at most 1"),
        ({"validated": {"proof": "card"}}, "needs column ="),
        ({"validated": {"column": "card", "audit_probability": "weight"}}, "needs audit="),
        ({"reported": {"column": "said", "no": 0}}, "without yes="),
        ({"reported": {"column": "said", "yes": 1, "no": [0, 1]}}, "two meanings"),
        ({"design": {}}, "at least one of"),
        ({"design": {"cluster": "district", "strata": "district"}}, "no stratum with two"),
        ({"read": {"skip": 0}}, "skip must list"),
        ({"participation": "said"}, "is an outcome"),
        ({"participation": "0"}, "has no terms"),
        ({"participation": "C(region, Treatment('west'))"}, "no level 'west'"),
        ({"participation": "I(2)"}, "uses no column"),
        ({"participation": "log(C(d))"}, "outermost"),
        ({"participation": "I(region + 1)"}, "holds text"),
        ({"participation": "region", "subset": "region == 'east'"}, "is constant"),
        ({"participation": "C(district) * x * u * w * d * weight"}, "terms for"),
        ({"subset": "1 > 0"}, "Write a condition"),
        ({"subset": " or ".join(["x > 0"] * 5000)}, "too long"),
        ({"subset": "x >"}, "Cannot read"),
        ({"subset": "missing(x + 1)"}, "one column's name"),
        ({"subset": "log(x, u) > 0"}, "log takes"),
        ({"missing": {"d": [0, 1]}}, "No rows are left"),
        ({"priors": {"rho": "beta(0.5, 2)"}}, "at least 1"),
        ({"reporting": "1", "priors": {"reporting": "normal(0, 1)"}}, "has no slopes"),
    ],
)
def test_a_wrong_model(changes, message):
    with pytest.raises(REFUSED, match=message):
        model(DATA, **changes)


@pytest.fixture(scope="module")
def fit():
    return model(DATA).fit_map(random_starts=0)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.bounds(1.0), "A cap on"),
        (lambda fit: fit.predictive_check(bins=3), "needs by="),
        (lambda fit: fit.rates(bins=3), "needs by="),
        (lambda fit: fit.rates("x", bins=5000), "at most"),
        (lambda fit: fit.rates("region", bins=2), "is a factor"),
        (lambda fit: fit.rates([1, 2]), "one value for each"),
        (lambda fit: fit.rate_differences(np.ones(400)), "nothing to compare"),
        (lambda fit: fit.sensitivity("rho", [2]), "The values of rho"),
        (lambda fit: fit.sensitivity("rho", effect="w"), "not in the participation"),
        (lambda fit: fit.scenario("x + 1"), "is a mapping"),
        (lambda fit: fit.scenario({"w": 1}), "does not enter"),
        (lambda fit: fit.scenario({"x": [1]}), "Set x to a number"),
        (lambda fit: fit.scenario({"x": "height + 1"}), "is not in the model"),
        (lambda fit: fit.scenario({"x": "log(x)"}), "not a finite number"),
        (lambda fit: fit.exclusion_strength().plot(), "has no plot"),
        (lambda fit: fit.brief("b.html", steps=3), "steps must be a mapping"),
        (lambda fit: fit.brief("b.html", population="yes"), "true or false"),
        (lambda fit: fit.save("."), "is a folder"),
        (lambda fit: bp.table([]), "list of fitted results"),
        (lambda fit: bp.table([fit], of="rates", stars=True), "no stars"),
        (lambda fit: bp.table([fit], equations=["voting"]), "No fit has an equation"),
        (lambda fit: bp.table([fit]).save("t.pdf"), "Cannot write"),
        (lambda fit: bp.compare_loo([fit, fit]), "needs posterior draws"),
        (lambda fit: bp.compare(fit), "takes a Model"),
    ],
)
def test_a_wrong_question_of_a_fit(fit, ask, message):
    with pytest.raises(REFUSED, match=message):
        ask(fit)


def has(**options):
    return bp.fit_has(DATA, "x + u", "said", **options)


def probit():
    return next(iter(bp.compare(model(DATA)).fits.values()))


@pytest.mark.parametrize(
    ("do", "message"),
    [
        (lambda: model(DATA).tabulate(bins=3), "needs by="),
        (lambda: model(DATA, priors="flat").prior_predictive(), "flat prior"),
        (
            lambda: model(
                DATA,
                priors={"reporting.Intercept": "normal(-30, 0.1)", "reporting": "normal(0, 0.01)"},
            ).prior_predictive(10),
            "all but force",
        ),
        (lambda: model(DATA, design=bp.Design("weight")).fit_mle(vcov="opg"), "design-based"),
        (lambda: model(DATA).fit_semiparametric(trim=0.9), "trim must lie"),
        (lambda: model(DATA).fit_semiparametric(extrapolate="no"), "True or False"),
        (
            lambda: model(DATA, participation="u", reporting="w").fit_semiparametric(),
            "nothing is left",
        ),
        (lambda: model(DATA, participation="1").fit_map().marginal_effects(), "no covariates"),
        (
            lambda: model(DATA, participation="region + u").fit_map().scenario({"region": "west"}),
            "no level",
        ),
        (lambda: model(DATA).posterior_from(3), "what pm.sample returned"),
        (lambda: agnostic().fit_map(random_starts=9), "one maximum"),
        (lambda: agnostic().fit_map().exclusion_strength(), "needs no exclusion"),
        (lambda: agnostic(DATA.set_axis([0] * 400)).plan_audit(size=5), "index repeats"),
        (
            lambda: agnostic(audited(DATA, 1.0), validated=RECORD | {"audit": "record"}).plan_audit(
                size=5
            ),
            "audited already",
        ),
        (
            lambda: agnostic(DATA.assign(takes_part=DATA.u), participation="takes_part").regress(
                "x ~ takes_part"
            ),
            "covariate named",
        ),
        (lambda: bp.naive_bias(agnostic().fit_map()), "need a PO, PPO or HAS"),
        (lambda: bp.naive_bias(3), "takes a fitted result"),
        (lambda: has().bounds(0.1), "Bounds need validated"),
        (lambda: has().agnostic(), "needs the check"),
        (lambda: has().robustness(), "Only PO, PPO and agnostic"),
        (lambda: has().predict(outcome="validated"), "does not model the check"),
        (lambda: has().tipping_point("d"), "needs the answers and the check"),
        (lambda: has(method="mle", draws=10), "does not apply"),
        (lambda: probit().predictive_check(), "naive probit"),
        (lambda: probit().predict(outcome="reported"), "predicts only participation"),
        (lambda: bp.compare(model(DATA, groups="district")), "needs NUTS"),
        (lambda: bp.load("absent.nc"), "There is no file"),
        (lambda: bp.simulate(100, false_negative_rate=0.95), "must lie between"),
        (lambda: bp.simulate(100, rho=1), "strictly between"),
        (lambda: bp.validated_outcome([1, 0], [1]), "one each per row"),
        (lambda: bp.replicate([3]), "1, 2 and 4"),
        (lambda: bp.replicate([1], workers=1, executor=object()), "not both"),
        (
            lambda: bp.Chapter(DATA, reported="said", validated="card").workbook("t.csv"),
            "end in .xlsx",
        ),
        (lambda: model([1, 2]), "pandas or polars"),
        (lambda: model(DATA[:0]), "no rows"),
    ],
)
def test_a_wrong_request(do, message):
    with pytest.raises(REFUSED, match=message):
        do()


CSV = DATA.to_csv(index=False).encode()


@pytest.mark.parametrize(
    ("name", "content", "read", "message"),
    [
        ("d.json", CSV, None, "Cannot tell the format"),
        ("d.csv", CSV, {"encoding": "klingon"}, "no encoding"),
        ("d.csv", CSV + b"\xff\xfe\xfa", {"encoding": "utf-8"}, "not valid"),
        ("d.csv", bytes(range(256)) * 4, None, "not a text file"),
        ("d.csv.gz", gzip.compress(CSV)[:500], None, "damaged|cannot be read|Copy it"),
    ],
    ids=range(5),
)
def test_a_wrong_file(tmp_path, name, content, read, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(REFUSED, match=message):
        model(tmp_path / name, read=read)


def test_a_part_that_a_file_lacks(tmp_path):
    DATA.to_excel(tmp_path / "d.xlsx", index=False)
    with pytest.raises(bp.DataError, match="no sheet 'Men'"):
        model(tmp_path / "d.xlsx", read={"sheet": "Men"})
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        archive.writestr("d.csv", CSV)
    with pytest.raises(bp.DataError, match="no data file"):
        model(tmp_path / "d.zip", read={"member": "e.csv"})


def test_a_column_that_is_no_longer_at_hand(tmp_path, fit):
    (tmp_path / "d.csv").write_bytes(CSV)
    built = model(tmp_path / "d.csv")
    os.utime(tmp_path / "d.csv", (1e9, 1e9))
    with pytest.raises(bp.DataError, match="has changed since"):
        built.tabulate("region")
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(bp.DataError, match="keeps only the model's columns"):
        bp.load(tmp_path / "fit.nc").rates("region")


def test_a_brief_needs_a_subgroup_that_can_be_shown(tmp_path):
    fit = agnostic(DATA.assign(home=[f"h{row // 10}" for row in DATA.index])).fit_map()
    with pytest.raises(bp.SpecError, match="coarser"):
        fit.brief(tmp_path / "b.html", by="home", progressbar=False)


@pytest.mark.parametrize(
    ("arguments", "spec", "message"),
    [
        (["fit", "s.toml"], SPEC.replace('data = "d.csv"', ""), "names no data"),
        (["fit", "s.toml"], SPEC + "brief = 3", "must be a table"),
        (["fit", "s.toml"], SPEC + '[regress]\nlink = "logit"', "needs a formula"),
        (["fit", "s.toml", "--word", "--no-brief"], SPEC, "--word needs a brief"),
        (["fit", "absent.toml"], "", "Cannot open the specification"),
        (["init", "d.csv", "--read", "header"], "", "an option and its value"),
        (["simulate", "--design", "ghana", "--rho", "0.1"], "", "paper's design only"),
        (["simulate", "--out", "d.xlsx"], "", "must be a .csv"),
    ],
    ids=range(8),
)
def test_a_wrong_command(tmp_path, monkeypatch, capsys, arguments, spec, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "d.csv").write_bytes(CSV)
    (tmp_path / "s.toml").write_text(spec)
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


def test_a_seed_must_be_a_whole_number(capsys):
    with pytest.raises(SystemExit):
        main(["simulate", "--seed", "1.5"])
    assert "whole number" in capsys.readouterr().err


def test_the_surveys_own_figures_are_left_out_if_an_unused_row_spoils_them(tmp_path, capsys):
    spoilt = DATA.assign(x=DATA.x.mask(DATA.index < 2), weight=DATA.weight.mask(DATA.index < 2))
    spoilt.to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "s.toml").write_text(SPEC + 'likelihood = "agnostic"\ndesign.weights = "weight"')
    options = ["--method", "map", "--no-brief", "--full", "--out", str(tmp_path)]
    assert main(["fit", str(tmp_path / "s.toml"), *options]) == 0
    assert "own figures are left out" in capsys.readouterr().out
    assert not (tmp_path / "tabulation.csv").exists()


def test_sampling_falls_back_if_nutpie_has_changed(monkeypatch, caplog):
    def changed(*_):
        raise AttributeError("no such part")

    options = QUICK | {"draws": 100, "chains": 1}
    want = agnostic().sample(**options).rates()
    monkeypatch.setattr(nutpie_internals, "_as_pymc_model", changed)
    got = agnostic().sample(**options).rates()
    assert "slower route" in caplog.text
    assert ((got["estimate"] - want["estimate"]).abs() < want["std_error"]).all()
