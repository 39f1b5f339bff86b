import html
import json
import os
import re
import shutil
import subprocess

import pytest
from surveys import QUICK, model, survey

import bayes_ppo as bp

ATTACK = "<script>document.title='$x^$'</script>"


def first_screen(path):
    return html.unescape(path.read_text(encoding="utf-8").split("<header")[1].split("</header>")[0])


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    data = survey()
    data["region"] = data.region.replace("east", ATTACK).where(data.index > 2, "tiny village")
    fit = model(data, labels={"x": ATTACK}).sample(**QUICK | {"draws": 1000, "chains": 4})
    path = tmp_path_factory.mktemp("brief") / "brief.html"
    fit.brief(path, title=ATTACK, by=["d", "region"])
    return path, fit, data


def test_the_first_screen_has_the_finding(written):
    path, fit, data = written
    screen = first_screen(path)
    assert (
        f"{data.said.mean():.0%} say that they take part, and {data.card.mean():.0%} proved it"
        in screen
    )
    agnostic = fit.agnostic().rates().iloc[0]
    assert "{estimate:.0%} (95% interval {lower:.0%} to {upper:.0%})".format(**agnostic) in screen
    assert "({lower:.0%} to {upper:.0%})".format(**fit.rates().iloc[0]) in screen
    assert "not settled" not in screen


def test_it_is_self_contained_escaped_and_private(written):
    page = written[0].read_text(encoding="utf-8")
    assert "<script" not in page
    assert "tiny village" not in page
    images = re.findall(r'<img src="data:image/svg[^"]+" alt="[^"]{20,}">', page)
    assert (
        len(images)
        == page.count("src=")
        == len(list(written[0].parent.glob("brief_figures/*.svg")))
        > 8
    )
    assert len(list(written[0].parent.glob("brief_figures/*.png"))) == len(images)
    assert not re.search(r"href=|https?://", page)


def test_problems_lead(tmp_path):
    model(known=bp.Known(prevalence=(0.2, 0.01))).fit_map().brief(tmp_path / "brief.html")
    screen = first_screen(tmp_path / "brief.html")
    assert screen.index("not settled") < screen.index("In this survey")


@pytest.mark.parametrize(
    "changes",
    [
        {"likelihood": "po", "reported": None, "reporting": "1"},
        {"groups": "district"},
        {"design": bp.Design("weight", "district")},
    ],
)
def test_other_models_have_briefs(tmp_path, changes):
    model(survey(600), **changes).sample(**QUICK | {"draws": 50, "target_accept": 0.9}).brief(
        tmp_path / "brief.html"
    )
    assert "did not explore" in (tmp_path / "brief.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("width", "height"), [(1280, 720), (375, 667)], ids=["desktop", "phone"])
def test_in_a_browser(tmp_path, written, width, height):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    shutil.copy(written[0], tmp_path)
    # A frame, because Chromium's own window cannot be as narrow as a phone.
    (tmp_path / "probe.html").write_text(
        f"""<iframe src="brief.html" width="{width}" height="{height}"></iframe><pre></pre><script>
        onload = () => {{ const page = frames[0].document;
          document.querySelector("pre").textContent = JSON.stringify({{
            title: page.title, overflow: page.documentElement.scrollWidth - {width},
            bottom: page.getElementById("first-screen").getBoundingClientRect().bottom,
            broken: [...page.images].filter(image => !image.naturalWidth).length }}) }}</script>"""
    )
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    dom = subprocess.run(
        [browser, *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=180,
        check=True,
    ).stdout
    found = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom)[1]))
    assert (found["title"], found["broken"]) == (ATTACK, 0)
    assert found["overflow"] <= 0
    assert found["bottom"] < height


def test_plots_show_the_estimates(mle, posterior):
    dots = mle.plot().axes[0].lines[0].get_xdata()
    assert list(dots) == list(mle.summary().loc["participation", "estimate"])
    figures = [
        posterior.plot_chains("trace"),
        model().prior_predictive().plot(),
        mle.sensitivity("rho", effect="x").plot(),
        bp.compare(model()).plot(),
    ]
    assert [len(figure.axes) for figure in figures] == [9, 6, 2, 1]
    assert all(figure._repr_png_().startswith(b"\x89PNG") for figure in figures)


def test_the_first_screen_names_what_came_from_outside(tmp_path):
    data = survey(proof=0.8)
    data["record"] = data.true.where((data.said == 0) & (data.index < 9))
    check = bp.Validation("card", proof_rate=0.8, audit="record")
    fit = model(data, validated=check, known=bp.Known(prevalence=(0.5, 0.02))).fit_map()
    fit.brief(tmp_path / "brief.html")
    first, rest = (tmp_path / "brief.html").read_text(encoding="utf-8").split("</header>")
    assert "assumes that 80% of participants can prove it" in first
    assert "outside figure: that 50% of people take part" in first
    assert f"an audit of {data.record.count()} of those" in first
    assert "As the assumed proof rate goes" in rest


def test_a_po_brief_gives_no_rate_of_false_yeses(tmp_path):
    model(likelihood="po", reported=None).fit_map().brief(tmp_path / "brief.html")
    page = (tmp_path / "brief.html").read_text(encoding="utf-8")
    assert "does not measure false yeses" in page
    assert "of non-participants say yes" not in page
