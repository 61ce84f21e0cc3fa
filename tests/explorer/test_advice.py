"""No warning asks the explorer's user for Python, and its advice sets the form's controls."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.explorer import advice
from covreg_xr.explorer.form.choices import FitChoices
from covreg_xr.explorer.form.opening import Opened
from covreg_xr.explorer.subject import Subject

PYTHON = re.compile(r"\b(cx|fit|data)\.\w|\w=|\w\(")
#: The modules that word a fit's warnings.
SOURCES = (
    "data/checks/reading.py",
    "results/checks/skew.py",
    "results/checks/verdict.py",
    "results/checks/walks.py",
    "sampling/paper/sampler.py",
    "sampling/running/chains.py",
    "sampling/running/earlier.py",
    "sampling/stages/prepare.py",
)


def phrases(node):
    """Its strings but the docstrings, with a likely value in each gap."""
    if isinstance(node, ast.JoinedStr):
        text = "".join(one.value if isinstance(one, ast.Constant) else "1" for one in node.values)
        yield text.replace("margins=1", "margins='rank'").replace("cx.1", "cx.Periodic(1)")
    elif isinstance(node, ast.Constant):
        yield str(node.value)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from phrases(child)


@pytest.mark.parametrize("source", SOURCES)
def test_every_warning_has_words_for_the_page(source, small_fit):
    choices = FitChoices(lambda _: None)
    choices.offer(Opened.of_fit(Subject(small_fit)), {})
    for text in phrases(ast.parse((Path(cx.__file__).parent / source).read_text("utf-8"))):
        found = advice.of(text)
        assert not PYTHON.search(found.text), text
        assert found.values.keys() <= {*choices.model.chosen(), "paper"}


def test_advice_on_a_fit_sets_the_next_one(small_fit):
    def following(text):
        choices = FitChoices(lambda _: None)
        choices.offer(Opened.of_fit(Subject(small_fit)), {})
        choices.model.choose(advice.of(text).values)
        return choices.read()[1]

    cycle = cx.Periodic("14.77 days")
    model = following(f"If so, add cx.{cycle!r} to the kernel or to mean_kernel.")["model"]
    assert model.kernel == small_fit.model.kernel + cycle
    longer = following("Run longer, with tune=800 and thin=2, in chains=4.")
    assert [longer[name] for name in ("tune", "thin", "chains", "draws")] == [800, 2, 4, 20]
    assert following("use Model(tails='student'), or")["model"].tails == "student"


@pytest.mark.parametrize("as_dataset", [False, True])
def test_a_random_walk_is_differenced_as_its_script_says(make_series, fit_quickly, as_dataset):
    steps = make_series(400, 3)
    walks = steps.cumsum("time").isel(time=slice(None, None, -1))
    data = walks.to_dataset() if as_dataset else walks
    [text] = [one for one in fit_quickly(data, draws=2, tune=2).warnings if "random walk" in one]
    choices = FitChoices(lambda _: None)
    choices.offer(Opened.given(data), {})
    choices.model.choose(advice.of(text).values)
    fitted, _, code = choices.roles()
    exec(code, names := {"data": data})
    assert names["data"].identical(fitted)
    np.testing.assert_allclose((fitted["cases"] if as_dataset else fitted)[-399:], steps[1:])
