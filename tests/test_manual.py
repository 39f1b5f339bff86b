"""The examples in the README and the docs run, and so do the notebooks."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from several import synthetic_dhs

import bayes_ppo as bp
from bayes_ppo.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.manual
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples(tmp_path, page):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.manual
def test_the_example_specification(tmp_path):
    bp.simulate_ghana(random_seed=1).data.to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "spec.toml").write_text(blocks(ROOT / "docs/specification.md", "toml")[0])
    assert (
        main(["fit", str(tmp_path / "spec.toml"), "--method", "map", "--out", str(tmp_path)]) == 0
    )


@pytest.mark.manual
def test_the_example_chapter(tmp_path):
    for seed, name in enumerate(("children.dta", "children_2019.dta")):
        synthetic_dhs(500, seed).to_stata(tmp_path / name, write_index=False)
    (tmp_path / "spec.toml").write_text(blocks(ROOT / "docs/vaccination.md", "toml")[0])
    assert (
        main(["fit", str(tmp_path / "spec.toml"), "--method", "map", "--out", str(tmp_path)]) == 0
    )


@pytest.mark.manual
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks(tmp_path, path):
    notebook = nbformat.read(path, 4)
    assert any(cell.get("outputs") for cell in notebook.cells), (
        "commit notebooks with their outputs"
    )
    NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": tmp_path}}).execute()


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
