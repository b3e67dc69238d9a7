"""Every example in a docstring or in the manual runs."""

import doctest
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import mccore
import mcpy

ROOT = Path(__file__).parents[1]
PUBLIC = [
    getattr(package, name)
    for package in (mccore, mcpy, mcpy.analytic, mcpy.reference)
    for name in package.__all__
]
WITH_EXAMPLES = [thing for thing in [mcpy, *PUBLIC] if ">>>" in thing.__doc__]
PAGES = [
    page
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("thing", WITH_EXAMPLES, ids=lambda thing: thing.__name__)
def test_docstring_examples_print_what_they_show(thing):
    test = doctest.DocTestParser().get_doctest(thing.__doc__, {**vars(mcpy)}, thing.__name__, "", 0)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_print_what_they_show(page, capsys, monkeypatch):
    """A comment after a call of print is a line of its output."""
    monkeypatch.chdir(Path(__file__).parents[1])  # as the examples name their files from there
    code = "".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    exec(code, {})
    pyplot.close("all")
    printed = capsys.readouterr().out.splitlines()
    shown = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert shown
    assert set(shown) <= set(printed), printed
