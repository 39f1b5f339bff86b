import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import docx
import numpy as np
import pandas as pd
import pypdf
import pytest
from surveys import QUICK, model, survey

import bayes_ppo as bp
from bayes_ppo.findings.brief import brief_findings
from bayes_ppo.findings.effects import EffectFindings
from bayes_ppo.findings.subgroups import subgroup_findings
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.planning.plan import plan_audit
from bayes_ppo.report import fonts
from bayes_ppo.report.brief import phrases
from bayes_ppo.report.brief.compose import compose, write_document
from bayes_ppo.report.brief.document import Picture
from bayes_ppo.report.brief.effects import Effects
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.brief.quoting import Voice
from bayes_ppo.report.brief.subgroups import subgroup_section
from bayes_ppo.report.brief.survey_figures import SurveyFigures

pytestmark = pytest.mark.slow

ATTACK = "<script>document.title='$x^$'</script>"


def effects_of(fitted):
    return Effects(
        EffectFindings(fitted, "participation", Options().steps_for(fitted.setup)),
        Voice("people", "go"),
    )


def first_screen(path):
    return html.unescape(path.read_text(encoding="utf-8").split("<header")[1].split("</header>")[0])


def chromium(folder, *arguments):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        f"--user-data-dir={folder / 'profile'}",
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout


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
    assert f"{data.said.mean():.0%}</b>are reported to take part" in screen
    assert f"{data.card.mean():.0%}</b>have proof of it" in screen
    agnostic = fit.agnostic().rates().iloc[0]
    sentence = "{estimate:.0%} of people take part (95% range {lower:.0%} to {upper:.0%})"
    assert sentence.format(**agnostic) in screen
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
    assert screen.index("not settled") < screen.index("An estimated")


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
    dom = chromium(tmp_path, "--dump-dom", (tmp_path / "probe.html").as_uri())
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


def test_the_first_page_names_what_came_from_outside(tmp_path):
    data = survey(proof=0.8)
    data["record"] = data.true.where((data.said == 0) & (data.index < 9))
    check = bp.Validation("card", proof_rate=0.8, audit="record")
    fit = model(data, validated=check, known=bp.Known(prevalence=(0.5, 0.02))).fit_map()
    fit.brief(tmp_path / "brief.html")
    first, rest = (tmp_path / "brief.html").read_text(encoding="utf-8").split("</section>", 1)
    assert "assumption that proof can be shown for 80% of participants" in first
    assert "outside figure is that 50% of people take part" in first
    audit = f"an audit of {data.record.count()} noes"
    assert f"{audit}, which found {data.record.sum():.0f} to be false" in first
    assert "As the assumed proof rate goes" in rest


@pytest.mark.parametrize("reported", [None, "said"])
def test_a_brief_gives_a_rate_of_false_yeses_only_if_it_has_the_answers(tmp_path, reported):
    model(likelihood="po", reported=reported).fit_map().brief(tmp_path / "brief.html")
    page = (tmp_path / "brief.html").read_text(encoding="utf-8")
    assert ("does not measure false yeses" in page) == (reported is None)
    assert ("Of the others, " in page) == (reported is not None)


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """A brief with many levels, counts and every kind of note, in both formats."""
    data = survey(3000, groups=26, group_sd=0.7, proof=0.9)
    data = data.assign(
        region=[f"Hill {chr(65 + j)}" for j in data.district],
        age=(30 + 8 * data.u).round(),
        weight=1000 * data.weight,
    )
    fit = model(
        data,
        participation="x + d + age + region",
        labels={"age": "Age (months)", "d": "insured"},
        validated=bp.Validation("card", proof_rate=0.9),
        design=bp.Design("weight"),
    ).fit_map()
    fit.agnostic(300, chains=2)
    folder = tmp_path_factory.mktemp("certificates")
    options = Options(
        None, ["d", "x", "region"], "have a birth certificate", "children", {"age": 6}, True
    )
    fit._write_brief([folder / "brief.html", folder / "brief.docx"], options, folder, False)
    return folder, fit, data


def test_the_sentences_name_the_subject_and_give_true_figures(certificates):
    folder, fit, data = certificates
    page = html.unescape((folder / "brief.html").read_text(encoding="utf-8")).split("</section>")[0]
    assert "<h1>How many children have a birth certificate?</h1>" in page
    agnostic = fit.agnostic(300, chains=2)
    size = 100 * 6 * agnostic.marginal_effects().loc["age", "estimate"]
    told = re.search(
        r"who are 6 months younger are (\d+) points less likely to have a birth cert", page
    )
    assert int(told[1]) == pytest.approx(size, abs=1.1)
    total = data.weight.sum() / 1e6
    assert f"about {total * agnostic.rates().iloc[0, 0]:.2g} million" in page
    assert f"of the {total:.2g} million whom" in page
    narrowed = re.search(
        r"100 of the noes and yeses without proof against records would narrow it to about (\d+)",
        page,
    )
    plan = plan_audit(fit._fitted.setup, None, 100, 0)
    assert int(narrowed[1]) == pytest.approx(200 * plan.table.loc[100, "half_width"], abs=1.5)


def test_word_has_the_same_content(certificates):
    file = docx.Document(certificates[0] / "brief.docx")
    page = html.unescape((certificates[0] / "brief.html").read_text(encoding="utf-8"))
    assert all(paragraph.text in page for paragraph in file.paragraphs)
    headings = [p.text for p in file.paragraphs if p.style.name.startswith(("Heading", "Title"))]
    assert headings == re.findall(r"<h\d>(.*?)</h", page)
    assert [s._inline.docPr.get("descr") for s in file.inline_shapes] == re.findall(
        r' alt="(.*?)">', page
    )
    assert len(file.tables) == page.count("<table") + 1  # and the cards


def test_page_one_stands_alone_and_the_main_text_has_three_pages(certificates):
    folder = certificates[0]
    chromium(folder, f"--print-to-pdf={folder / 'brief.pdf'}", (folder / "brief.html").as_uri())
    pages = [
        "".join(page.extract_text().split()) for page in pypdf.PdfReader(folder / "brief.pdf").pages
    ]
    assert "atleastthatwell" in pages[0]
    assert next(i for i, page in enumerate(pages) if "Appendix" in page) <= 3


@pytest.mark.parametrize(
    ("subject", "expected"),
    [
        ("are enrolled", "to be enrolled"),
        ("voted in 2018", "to have voted in 2018"),
        ("need care", "to need care"),
        ("do not vote", "not to vote"),
    ],
)
def test_a_subject_follows_likely(subject, expected):
    assert phrases.infinitive(subject) == expected


def test_groups_have_everyday_names():
    setup = model(participation="region + d + u", labels={"d": "Married"})._setup
    assert (
        phrases.level_pair(setup, "region", "north", "east", "children").higher[0]
        == "children in north"
    )
    assert (
        phrases.level_pair(setup, "d", "1", "0", "people").lower[1] == "those who are not married"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": {"d": 1}}, "no number in the model"),
        ({"steps": {"x": 100}}, "within its range"),
        ({"population": True}, "needs weights"),
        ({"subject": ""}, "a phrase such as"),
        ({"path": "brief.pdf"}, "cannot be written as .pdf"),
    ],
)
def test_bad_options(mle, options, message):
    with pytest.raises(bp.SpecError, match=message):
        mle.brief(**{"path": "brief.html"} | options)


def test_a_wide_word_table_breaks_no_word(tmp_path, mle):
    bp.table({f"Probit{i} (restricted,validated)": mle for i in range(6)}).save(tmp_path / "t.docx")
    file = docx.Document(tmp_path / "t.docx")
    (table,), page = file.tables, file.sections[0]
    assert sum(c.width for c in table.columns) <= page.page_width - 2 * page.left_margin + 1e4
    for cell, column in zip(table.rows[0].cells[1:], list(table.columns)[1:], strict=True):
        size = cell.paragraphs[0].runs[0].font.size.pt
        assert 0.55 * size * len("(restricted,validated)") < column.width.pt - 11


def test_a_plot_can_be_shown_from_a_script(mle, monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    shown, figure = [], mle.plot()
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    assert not pyplot.get_fignums()
    figure.show()
    pyplot.close("all")
    assert shown == [figure]


def regional(base, **changes):
    data = survey(4000, groups=12, group_sd=0.5)
    data["region"] = [f"Hill {chr(65 + j)}" for j in data.district]
    return model(data, participation=f"u + C(region, Treatment({base!r}))", **changes).fit_map()


def test_page_ones_comparison_does_not_depend_on_the_base_level():
    told = [
        [re.sub(r"\d+", "", s) for s in effects_of(regional(base)._fitted).sentences("to go")]
        for base in ("Hill A", "Hill F")
    ]
    assert told[0] == told[1]
    effects = regional("Hill A").marginal_effects()["estimate"].drop("u")
    assert any(sentence.startswith(f"People in {effects.idxmin()[9:-1]}") for sentence in told[0])


def test_districts_are_sorted_marked_and_named_only_if_sure():
    def section(data):
        fitted = (
            model(data, likelihood="agnostic", known=bp.Known(None, (0.2, 0.01))).fit_map()._fitted
        )
        voice = Voice("people", "take part")
        found = subgroup_findings(fitted, "place", fitted.setup)
        return subgroup_section(found, 1, voice, SurveyFigures(fitted.setup.account, voice))

    data = survey(3000)
    data["place"] = [f"P{j}" for j in np.minimum(data.index % 130 // 10, 11)]
    assert "cannot say which group is lowest or highest" in section(data).parts[0].text
    data.loc[data.u < -1.6, "place"] = "Far"
    half_with_proof = data[data.u > -1.6].groupby("card").head(13)
    data.loc[half_with_proof.index, "place"] = "Tiny"
    found = section(data)
    assert (
        "It is lowest for “Far”. The survey cannot say which group is highest"
        in found.parts[0].text
    )
    rows = found.appendix[1].rows
    assert [row[0] for row in rows if "†" in row[0]] == ["Tiny †"]
    estimates = [float(row[-1].strip("[").partition("%")[0]) for row in rows]
    assert estimates == sorted(estimates)


def test_page_one_names_the_subset_and_the_doubtful_column(tmp_path):
    data = survey(600).assign(school=lambda d: np.resize(["None", "Some", "Don't know"], len(d)))
    fit = model(data, participation="u + school", subset="region != 'east'", likelihood="agnostic")
    fit.fit_map().brief(tmp_path / "brief.html", progressbar=False)
    assert "only the people for whom region is not east" in first_screen(tmp_path / "brief.html")
    page = (tmp_path / "brief.html").read_text(encoding="utf-8")
    assert "Some values of school may be codes" in page.split("</section>")[0]
    assert "How the data were read" in page


@pytest.mark.parametrize("mean", [1, 0.93, 100, 1e6, 1.07e6])
def test_normalised_weights_give_no_count_of_people(mean):
    data = survey(300).eval(f"weight = {mean} * weight / weight.mean()")
    with pytest.raises(bp.SpecError, match="normalised"):
        Options(population=True).check(model(data, design=bp.Design("weight"))._setup)


def test_no_character_breaks_a_chart_or_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(fonts, "_SAID", [])
    label = "काठमाडौं 北京 \U00011400\U0010fffd a\x1ab\uffff"
    fit = model(survey(300), labels={"x": label}).fit_map()
    with pytest.warns(UserWarning, match="No installed font") as caught:
        svg = Picture.of("coefficients", fit.plot(), "").files["svg"]
    assert len(caught) == 1
    assert "काठमाडौं 北京" in "".join(ElementTree.fromstring(svg).itertext())
    for ending in ("docx", "xlsx", "csv"):
        bp.table([fit]).save(tmp_path / f"table.{ending}")
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_card_keeps_the_papers_figure_for_the_appendix(tmp_path):
    data = survey(800, proof=0.5)
    data["x"] = data.x.mask(data.index % 40 == 0)
    fit = model(data, validated=bp.Validation("card", proof="card")).fit_map()
    fit.agnostic(200, chains=2)
    fit.brief(tmp_path / "brief.html", progressbar=False)
    front, _, appendix = (tmp_path / "brief.html").read_text("utf-8").partition(">Appendix<")
    assert "paper’s model" not in front
    assert "That is not on the first page" in appendix
    assert f">{data.said.sum()}<" in front  # the survey's own count, with the rows that lack x


def brief_text(fit, folder, **options):
    """Page one and the rest of a brief, with each table cell followed by a bar."""
    fit.brief(folder / "brief.html", progressbar=False, **options)
    page = (folder / "brief.html").read_text("utf-8").partition("</style>")[2]
    parts = page.replace("</td>", "|").split("</section>", 1)
    return [" ".join(html.unescape(re.sub("<[^>]+>", "", part)).split()) for part in parts]


def test_page_one_never_has_a_child_speak(tmp_path):
    data = survey(1500, proof=0.6)
    data["record"] = data.true.where((data.card != 1) & (data.index < 60))
    data["card"] = data.card.mask((data.said == 1) & (data.index % 9 == 0))
    for audit in (None, "record"):
        check = bp.Validation("card", proof="card", audit=audit)
        fit = model(data, validated=check, likelihood="agnostic").fit_map()
        first, _ = brief_text(fit, tmp_path, people="children", subject="are vaccinated")
        unchecked = data.card[data.said == 1].isna().mean()
        assert f"Of the yeses, {unchecked:.0%} were never checked" in first
        assert first.count("30 survey questions") == 1
        assert not re.findall(r"\b(said|says?|telling|answer falsely|respondents)\b", first)


def test_a_difference_on_page_one_has_the_appendixs_range():
    fitted = model(survey(3000), participation="d").fit_map()._fitted
    effects = effects_of(fitted)
    (sentence,) = effects.sentences("to go")
    told = re.search(r"\(95% range ([\d.]+) to (\d+)\)", sentence).groups()
    ends = sorted(100 * effects.table.iloc[0][["lower", "upper"]].abs())
    assert list(map(float, told)) == pytest.approx(ends, abs=0.5)


@pytest.mark.parametrize("by", ["region", "district", "u"])
def test_subgroups_have_the_surveys_own_figures(tmp_path, by):
    data = survey(900, groups=10)
    data["x"] = data.x.mask(data.index % 10 == 0)
    arguments = {"design": bp.Design("weight", "district"), "likelihood": "agnostic"}
    _, rest = brief_text(model(data, **arguments).fit_map(), tmp_path, by=[by])
    tabulated = data if by != "u" else data.dropna(subset="x")  # other rows, other bins
    table = rest.partition(f"Estimates by {by}")[2].partition("sampling error")[0]
    assert f"cover {len(tabulated)} people" in table
    reported = model(tabulated, **arguments).tabulate(by).xs("reported", level="share")
    for group, row in reported.iterrows():
        share = f"{row.estimate:.1%}"
        if by != "district":  # one cluster gives no interval
            share += f" ({row.lower:.1%} to {row.upper:.1%})"
        assert re.search(rf"{group.replace('-', '−')}( †)?\|\d+\|{re.escape(share)}", table)
    assert "cover the 810 for whom nothing is missing" in rest


def test_a_hand_made_square_leaves_the_brief_without_effects(tmp_path):
    data = survey(800).eval("u_sq = u ** 2")
    for term, has_effects in [("u_sq", False), ("I(u**2)", True)]:
        fit = model(data, participation=f"u + {term}", likelihood="agnostic").fit_map()
        first, rest = brief_text(fit, tmp_path)
        assert ("No effects are given, because u_sq" in first) != has_effects
        assert ("less likely" in first + rest) == has_effects


@pytest.mark.parametrize(
    ("label", "expected"),
    [("has had measles", "people who have not had measles"), ("has bed", "people without bed")],
)
def test_a_label_that_starts_with_has(label, expected):
    setup = model(participation="d", labels={"d": label})._setup
    assert phrases.level_pair(setup, "d", "1", "0", "people").lower.as_subject == expected


def test_long_labels_show_whole(tmp_path):
    subject = "have received three doses of the pentavalent vaccine before their first birthday"
    label = "Mother attended four or more antenatal visits during her most recent pregnancy"
    data = survey(600).assign(visits=lambda d: d.d.map({0: "fewer than four", 1: "four or more"}))
    fit = model(data, participation="u + visits", labels={"visits": label}, likelihood="agnostic")
    people = "children aged 12-23 months"
    brief_text(fit.fit_map(), tmp_path, subject=subject, people=people, figures=tmp_path)
    charts = {path.stem: path.read_text("utf-8") for path in tmp_path.glob("*.svg")}
    assert "pregnancy" in charts["effects_participation"]
    assert [name for name, chart in charts.items() if "…" in chart] == []


def test_a_level_may_have_vs_in_its_name():
    data = survey(1500).assign(arm=lambda d: np.resize(["a vs b", "x vs y", "x vs z"], len(d)))
    fit = model(data, participation="u + arm").fit_map()
    assert list(fit.marginal_effects().index) == ["u", "arm[T.x vs y]", "arm[T.x vs z]"]
    rows = effects_of(fit._fitted).grid()[0].rows
    assert [row[0] for row in rows[1:]] == ["Arm, against a vs b", "x vs y", "x vs z"]


@pytest.mark.parametrize("blanks", [0, 30])
def test_a_loaded_fit_says_if_its_own_figures_leave_anyone_out(tmp_path, blanks):
    data = survey(500)
    data["x"] = data.x.mask(data.index < blanks)
    model(data, likelihood="agnostic").fit_map().save(tmp_path / "fit.nc")
    _, rest = brief_text(bp.load(tmp_path / "fit.nc"), tmp_path)
    assert ("may differ from the published" in rest) == bool(blanks)


def test_the_appendix_does_not_deny_a_figure_that_page_one_has(tmp_path):
    check = bp.Validation("card", proof="card")
    fit = model(survey(600, proof=0.7), likelihood="po", reported=None, validated=check).fit_map()
    first, rest = brief_text(fit, tmp_path)
    assert "by the paper’s model" in first
    assert "not on the first page" not in rest


def test_page_one_words_a_single_unchecked_yes(tmp_path):
    data = survey(1500)
    data["card"] = data.card.mask(data.index == data.index[data.said == 1][0])
    first, _ = brief_text(model(data, likelihood="agnostic").fit_map(), tmp_path)
    assert "Of the yeses, under 1% were never checked" in first


def test_the_findings_are_the_librarys_and_writing_them_computes_none(tmp_path, monkeypatch):
    built = model(survey(2500, proof=0.8), participation="u + d + region", validated="card")
    paper = built.fit_map()
    lead = paper.agnostic(100, chains=2)
    steps = Options().steps_for(lead._fitted.setup)
    found = brief_findings(lead._fitted, paper._fitted, ["region"], steps, lambda step: None)

    pd.testing.assert_frame_equal(found.rates, lead.rates())
    by_region = lead.rates("region").xs("prevalence", level="rate")
    np.testing.assert_allclose(found.subgroups[0].table.iloc[:, :4], by_region, rtol=1e-12)
    for effects in (found.participation, found.misreporting):
        library = lead.marginal_effects(effects.outcome)
        np.testing.assert_array_equal(effects.table.loc["d"], library.loc[["d"]])
        np.testing.assert_array_equal(
            effects.table.loc["region"], library.filter(like="region", axis=0)
        )

    def refuse(*_, **__):
        raise AssertionError("the report computed something")

    monkeypatch.setattr(Estimates, "__init__", refuse)
    for fit in (paper, lead):
        monkeypatch.setattr(type(fit._fitted.family), "overall_rates", refuse)
        monkeypatch.setattr(type(fit._fitted.family), "subgroup_rates", refuse)
    write_document(compose(found, Options()), [tmp_path / "brief.html"], tmp_path)
    assert "if proof can be lost" in (tmp_path / "brief.html").read_text("utf-8")


def test_the_brief_says_where_the_priors_may_not_suit(tmp_path):
    data = survey(3000, proof=0.6)
    data = data[(data.region != "north") | (data.said == 1) | (data.index % 25 == 0)]
    fit = model(
        data, likelihood="agnostic", validated=bp.Validation("card", proof="card")
    ).fit_map()
    fit.brief(tmp_path / "brief.html", by=["region", "d"], progressbar=False)
    page = (tmp_path / "brief.html").read_text("utf-8")
    assert set(re.findall("so unusual for “(.*?)”", page)) == {"north"}
