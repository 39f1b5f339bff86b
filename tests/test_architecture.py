import ast
import re
from pathlib import Path

import bayes_ppo as bp
from bayes_ppo.report.problems import PLAIN

ROOT = Path(__file__).parents[1]
SOURCES = [path for path in (ROOT / "bayes_ppo").rglob("*.py") if not path.name.startswith("__")]


def test_imports_point_one_way():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("## One")[0]
    rows = re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)
    rank = {name: i for i, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}
    for path in SOURCES:
        own = rank[path.relative_to(ROOT / "bayes_ppo").parts[0].removesuffix(".py")]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayes_ppo"):
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert name == "__version__" or rank[name] <= own, (path, name)


def test_every_problem_code_is_explained():
    text = "".join(path.read_text(encoding="utf-8") for path in SOURCES)
    codes = {*re.findall(r'Problem\(\s*"(\w+)"', text), "no_exclusion"}
    page = (ROOT / "docs/problems.md").read_text(encoding="utf-8")
    assert codes == set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE))
    assert codes - set(PLAIN) == {
        "reversed_sign",
        "weak_signal",
        "smoothing_bias",
    }  # SML has no brief


def test_every_export_is_listed():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`bp\.(\w+)", page)) == set(bp.__all__)
