import ast
import re
from pathlib import Path

import pytest

import bayes_ppo as bp
from bayes_ppo.report.problems import PLAIN

ROOT = Path(__file__).parents[1]
SOURCES = [path for path in (ROOT / "bayes_ppo").rglob("*.py") if not path.name.startswith("__")]


MAY_ASK_THE_FAMILY = ("spec", "families", "storage")


def stage_of(path):
    return path.relative_to(ROOT / "bayes_ppo").parts[0].removesuffix(".py")


def imported_stages(tree):
    """Earlier stages may name the type `Family` in their annotations, since a fit carries one."""
    for_annotations = {
        id(child)
        for node in ast.walk(tree)
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for child in node.body
        if ast.unparse(child) == "from bayes_ppo.families.base import Family"
    }
    for node in ast.walk(tree):
        if not isinstance(node, ast.ImportFrom) or id(node) in for_annotations:
            continue
        if node.module.startswith("bayes_ppo."):
            yield node.module.split(".")[1]
        elif node.module == "bayes_ppo":
            yield from (alias.name for alias in node.names if alias.name != "__version__")


@pytest.mark.slow
def test_imports_point_one_way():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("\n## ")[1]
    rows = re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)
    rank = {name: i for i, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}
    for path in SOURCES:
        for stage in imported_stages(ast.parse(path.read_text(encoding="utf-8"))):
            assert rank[stage] <= rank[stage_of(path)], (path, stage)


def test_the_report_imports_nothing_that_fits():
    fitting = re.compile(r"^from bayes_ppo\.(families\.(?!base)|planning|checks\.(?!check))", re.M)
    for path in SOURCES:
        if stage_of(path) == "report":
            assert not fitting.search(path.read_text(encoding="utf-8")), path


def family_questions(source):
    """The expressions that ask which family, or which of its likelihoods, a model has."""
    names_a_family = re.compile(r"Agnostic|Copula|AGNOSTIC|COPULA|COVARIATES")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and node.attr in ("agnostic", "likelihood"):
            if ast.unparse(node.value).endswith("spec"):
                yield ast.unparse(node)
        else:
            tests_a_type = isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance"
            is_a_question = tests_a_type or isinstance(node, ast.Compare)
            if is_a_question and names_a_family.search(ast.unparse(node)):
                yield ast.unparse(node)


@pytest.mark.slow
def test_only_the_specification_the_families_and_storage_ask_which_family_it_is():
    for path in SOURCES:
        if stage_of(path) not in MAY_ASK_THE_FAMILY:
            assert list(family_questions(path.read_text(encoding="utf-8"))) == [], path


@pytest.mark.parametrize(
    ("source", "asks"),
    [
        ("fitted.setup.spec.agnostic", True),
        ("spec.likelihood in ('po', 'ppo')", True),
        ("isinstance(fitted.layout, AgnosticLayout)", True),
        ("fitted.family is COPULA", True),
        ("COVARIATES in setup.equations", True),
        ("result.agnostic()", False),
        ("fitted.family.overall_rates(fitted)", False),
    ],
)
def test_a_question_about_the_family_is_recognised(source, asks):
    assert bool(list(family_questions(source))) == asks


def test_the_families_are_independent_and_have_the_same_files():
    jobs = {"family", "parameters", "priors", "kernel", "density", "fit", "sample", "rates"}
    jobs |= {"problems", "refits", "pymc", "variables"}
    folders = [path.parent for path in SOURCES if path.name == "family.py"]
    assert len(folders) > 1
    for folder in folders:
        assert jobs <= {path.stem for path in folder.glob("*.py")}
        text = "".join(path.read_text(encoding="utf-8") for path in folder.rglob("*.py"))
        assert set(re.findall(r"bayes_ppo\.families\.(\w+)", text)) == {"base", folder.name}


@pytest.mark.parametrize(
    ("home", "private"),
    [
        ("numba_internals", r"numba\.core\.(caching|cpu)|\b_nrt\b|\b_cache\b|CFunc\("),
        ("nutpie_internals", r"nutpie\.(_lib|compile_pymc)|get_arrow_trace"),
    ],
)
def test_a_library_s_private_parts_are_used_in_one_file(home, private):
    users = [path for path in SOURCES if re.search(private, path.read_text(encoding="utf-8"))]
    assert [path.stem for path in users] == [home]


def test_every_problem_code_is_explained():
    text = "".join(path.read_text(encoding="utf-8") for path in SOURCES)
    chosen = re.findall(r'Problem\(\s*"(\w+)"(?: if \w+ else "(\w+)")?', text)
    codes = {code for pair in chosen for code in pair if code} | {"no_exclusion"}
    page = (ROOT / "docs/problems.md").read_text(encoding="utf-8")
    assert codes == set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE))
    assert codes - set(PLAIN) == {
        "reversed_sign",
        "weak_signal",
        "smoothing_bias",
    }  # SML has no brief


def test_every_export_is_listed():
    page = (ROOT / "docs/reference.rst").read_text(encoding="utf-8")
    assert set(re.findall(r"auto(?:class|function):: (\w+)", page)) == set(bp.__all__)
