"""`help()` describes every argument and every result, and its examples run."""

import doctest
import inspect
import re

import pytest

import bayes_ppo as bp


def public_callables():
    for name in bp.__all__:
        yield name, (item := getattr(bp, name))
        members = vars(item).items() if inspect.isclass(item) and name not in ("PO", "PPO") else ()
        yield from ((f"{name}.{n}", m) for n, m in members if inspect.isfunction(m) and n[0] != "_")


CALLABLES = dict(public_callables())
EXAMPLES = [name for name, item in CALLABLES.items() if ">>>" in item.__doc__]


@pytest.mark.parametrize("name", [n for n in CALLABLES if not n.endswith(("Error", "Warning"))])
def test_arguments_and_results_are_described(name):
    item = CALLABLES[name]
    text = inspect.getdoc(item)
    assert not text.startswith(f"{name}(")  # a dataclass without a docstring gets its signature
    signature = inspect.signature(getattr(item, "dist", item))
    headings = re.findall(r"^([*\w, ]+?)(?: : .*)?\n    ", text, re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(headings)))
    assert {p for p in signature.parameters if p[0] != "_"} - {"self", "kwargs"} <= described
    if inspect.isfunction(item) and signature.return_annotation is not None:
        assert "\nReturns\n" in text


@pytest.mark.manual
@pytest.mark.parametrize("name", EXAMPLES)
def test_example(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(CALLABLES[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
