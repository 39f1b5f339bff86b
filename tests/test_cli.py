import os
import re
import signal
import subprocess
import sys
import time
import tomllib

import pandas as pd
import pytest
from surveys import model, survey

import bayes_ppo as bp
from bayes_ppo.cli import main
from bayes_ppo.report.remedies import in_toml

SPEC = """data = "raw/survey.csv"
participation = "x + d + u"
reporting = "x + d + w"
reported = "said"
validated = "card"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "raw").mkdir()
    survey().to_csv(tmp_path / "raw/survey.csv", index=False)
    return tmp_path


def run(folder, spec, *arguments, command="fit", encoding="utf-8"):
    (folder / "spec.toml").write_bytes(spec.encode(encoding))
    return main([command, str(folder / "spec.toml"), "--out", str(folder / "out"), *arguments])


def test_help_needs_no_heavy_imports():
    command = [sys.executable, "-X", "importtime", "-m", "bayes_ppo", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "replicate" in done.stdout
    assert not any(name in done.stderr for name in ("pymc", "numpy", "pandas"))


@pytest.mark.slow
def test_fit_writes_everything(folder, capsys):
    assert (
        run(
            folder,
            SPEC + "[sampling]\ndraws = 100\nchains = 2\n",
            "--seed",
            "4",
            "--no-rows",
            "--word",
        )
        == 0
    )
    written = pd.read_csv(folder / "out/coefficients.csv", index_col=[0, 1])
    expected = model().sample(100, chains=2, random_seed=4, progressbar=False).summary()
    pd.testing.assert_frame_equal(written, expected)
    pd.testing.assert_frame_equal(bp.load(folder / "out/fit.nc").summary(), expected)
    assert {
        "brief.html",
        "brief.docx",
        "coefficients.png",
        "chains.png",
        "predictive_check.png",
    } <= set(os.listdir(folder / "out"))
    printed = capsys.readouterr().out
    assert printed.startswith("Of 1,500 respondents")
    assert len(printed.splitlines()) <= 36
    full = (folder / "out/full_results.txt").read_text()
    assert 0 < full.index("Agnostic, NUTS") < full.index("PPO, NUTS")
    agnostic = bp.load(folder / "out/agnostic.nc").rates()
    pd.testing.assert_frame_equal(
        pd.read_csv(folder / "out/agnostic_rates.csv", index_col=0), agnostic
    )
    assert f"Agnostic, if the check is a record {agnostic.iloc[0, 0]:.3f}" in " ".join(
        printed.split()
    )


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_specification_saved_on_windows(folder, mle, encoding):
    spec = ("# enquête\n" + SPEC.replace("/", "\\")).replace("\n", "\r\n")
    assert run(folder, spec, "--method", "mle", "--no-brief", encoding=encoding) == 0
    assert bp.load(folder / "out/fit.nc").loglik == pytest.approx(mle.loglik)


@pytest.mark.slow
def test_tables_in_a_specification(folder):
    tables = """[validated]
column = "card"
proof_rate = "beta(90, 10)"
[design]
weights = "weight"
[known]
prevalence = [0.5, 0.02]
[priors]
reporting = "normal(0, 1)"
participation.u = [1, 0.1]
"""
    assert (
        run(folder, SPEC.replace('validated = "card"\n', tables), "--method", "map", "--no-brief")
        == 0
    )
    built = model(
        validated=bp.Validation("card", proof_rate="beta(90, 10)"),
        design=bp.Design("weight"),
        known=bp.Known((0.5, 0.02)),
        priors={"reporting": (0, 1), "u": (1, 0.1)},
    )
    pd.testing.assert_frame_equal(
        bp.load(folder / "out/fit.nc").summary(), built.fit_map().summary()
    )


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (SPEC + 'copola = "amh"', "Did you mean 'copula'"),
        (SPEC + '[design]\nweight = "weight"', "Did you mean 'weights'"),
        (SPEC + "rho = 'high'", "rho must"),
        (SPEC + "known = 0.4", "must be a [known] table"),
        (SPEC + "[brief]\nby = 'regoin'", "Did you mean 'region'"),
        (SPEC + '[derive]\nolder = "x > 0"\nsubset = "d == 1"', "Move its line above the first"),
        (SPEC + '[derive]\nweights = "weight"', "Move its line under [design]"),
        (SPEC + '[derive]\nby = "region"', "Move its line under [brief]"),
        (SPEC + 'id = "d"', "The id (d) repeats in lines 2, 3"),
        (SPEC + "oops", "not valid TOML"),
        (SPEC.replace("survey.csv", "other.csv"), "There is no file"),
        (SPEC.replace('reporting = "x + d + w"', ""), "needs reporting"),
    ],
    ids=range(12),
)
def test_bad_input_exits_with_status_2(folder, capsys, spec, message):
    assert run(folder, spec) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(("name", "design"), [("ghana", "ghana"), ("paper_design", "paper")])
def test_the_shipped_specifications_fit_their_synthetic_data(
    tmp_path, request, capsys, name, design
):
    data = str(tmp_path / "synthetic.csv")
    assert main(["simulate", "--design", design, "--n", "1500", "--seed", "1", "--out", data]) == 0
    spec = str(request.config.rootpath / f"models/{name}.toml")
    assert main(["compare", spec, "--data", data, "--bias", "--out", str(tmp_path)]) == 0
    assert pd.read_csv(tmp_path / "comparison.csv")["estimator"].nunique() == 6
    assert "first_order_bias" in capsys.readouterr().out


def group_ends(leader):
    """Whether a process group empties. An interrupted helper can outlive its parent briefly."""
    for _ in range(600):
        try:
            os.killpg(leader, 0)
        except ProcessLookupError:
            return True
        time.sleep(0.1)
    return False


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_during_sampling_stops_cleanly(folder):
    (folder / "spec.toml").write_text(SPEC + "[sampling]\ndraws = 1000000\n")
    program = """
import signal, sys, nutpie
from bayes_ppo.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
start = nutpie.sample
nutpie.sample = lambda *a, **k: (start(*a, **k), print("sampling", flush=True))[0]
sys.exit(main(["fit", "spec.toml", "--out", "out"]))"""
    with subprocess.Popen(
        [sys.executable, "-c", program],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as child:
        try:
            assert child.stdout.readline() == "sampling\n"
            time.sleep(0.5)
            os.killpg(child.pid, signal.SIGINT)
            errors = child.communicate(timeout=120)[1]
        finally:
            child.kill()
    assert child.returncode == 130
    assert "Traceback" not in errors
    assert os.listdir(folder / "out") == []
    assert group_ends(child.pid)


def test_plan_lists_noes_by_their_lines(folder, capsys):
    assert run(folder, SPEC, "--size", "50", "--seed", "1", "--id", "weight", command="plan") == 0
    assert "Checking 50 of the" in " ".join(capsys.readouterr().out.split())
    listed = pd.read_csv(folder / "out/audit_rows.csv")
    rows = survey().iloc[listed["line_in_file"] - 2]
    assert (len(rows), rows.said.sum(), rows.weight.tolist()) == (50, 0, listed.weight.tolist())
    assert (folder / "out/audit_precision.png").stat().st_size


def test_a_derived_column_may_have_the_name_of_a_key_if_it_is_used(folder):
    tables = '[design]\nweights = "weights"\n[derive]\nweights = "weight / 2"\n'
    assert run(folder, SPEC + tables, "--size", "50", command="plan") == 0


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["po", "ppo", "agnostic"])
def test_one_file_has_the_estimate_to_quote_whatever_the_likelihood(folder, capsys, likelihood):
    spec = SPEC + f'likelihood = "{likelihood}"\n[sampling]\ndraws = 100\ntune = 50\n'
    assert run(folder, spec, "--method", "map", "--no-brief", "--full") == 0
    agnostic = bp.load(folder / "out" / ("fit.nc" if likelihood == "agnostic" else "agnostic.nc"))
    written = pd.read_csv(folder / "out/rates_to_quote.csv", index_col=0)
    pd.testing.assert_frame_equal(written.drop(columns="problems"), agnostic.rates())
    assert "proof_not_stated" in written["problems"].iloc[0]
    printed = capsys.readouterr()
    assert (folder / "out/full_results.txt").read_text() in printed.out
    assert "tune under [sampling]" in printed.err


@pytest.mark.slow
def test_a_remedy_can_be_pasted_into_the_specification(folder, capsys):
    data = survey()
    data["mother's age"] = (20 + data.index % 30).where(data.index % 20 > 0, 999)
    data.to_csv(folder / "raw/survey.csv", index=False)
    spec = SPEC.replace("x + d + u", "x + `mother's age`") + 'likelihood = "agnostic"\n'
    assert run(folder, spec, "--method", "map", "--no-brief") == 0
    remedy = re.search(r"missing = \{.*?\}", capsys.readouterr().out)[0]
    assert run(folder, spec + remedy, "--method", "map", "--no-brief") == 0
    assert "outlying_values" not in capsys.readouterr().out
    assert bp.load(folder / "out/fit.nc").nobs == 1425


@pytest.mark.parametrize(
    ("python", "meaning"),
    [
        ("missing={'a.b': [9, 'it\\'s } odd']}", {"missing": {"a.b": [9, "it's } odd"]}}),
        ('read={"decimal": ","}', {"read": {"decimal": ","}}),
        (
            "reported=bp.Coding('q (1)', yes=..., no=[0, ''])",
            {"reported": {"column": "q (1)", "yes": [], "no": [0, ""]}},
        ),
        ('bp.Model(..., id=["a", "b"])', {"id": ["a", "b"]}),
        ("population=True", {"population": True}),
    ],
)
def test_remedies_become_toml(python, meaning):
    text = in_toml(f"An {{odd}} start. Write: {python}. Done.")
    assert (
        tomllib.loads(text.removeprefix("An {odd} start. Write: ").removesuffix(". Done."))
        == meaning
    )
