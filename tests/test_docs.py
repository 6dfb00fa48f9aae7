import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import fieldfit
from fieldfit.estimators.estimator import Estimator
from fieldfit.estimators.families import known_flags
from fieldfit.estimators.fit import Fit
from fieldfit.recipes import Recipe, load_recipe
from fieldfit.simulators.gaussian import simulate_gaussian

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", ["README.md", "docs/analyst.md", "docs/assessment.md", "docs/python.md"]
)
def test_python_examples_run(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    exec("".join(blocks(page, "python")), {})
    assert re.search(r"\d\.\d", capsys.readouterr().out)


def test_the_guides_recipe_loads(tmp_path):
    (tmp_path / "mine.yaml").write_text(blocks("docs/modeller.md", "yaml")[0])
    assert load_recipe(tmp_path / "mine.yaml").model.prior["smoothness"] == 0.5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_flag_and_recipe_key_is_documented():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    sections = {name: field.annotation for name, field in Recipe.model_fields.items()}
    keys = [f"{n}.{key}" for n, s in sections.items() for key in getattr(s, "model_fields", ())]
    assert [word for word in [*known_flags(), *keys] if f"`{word}`" not in text] == ["model.source"]


METHODS = [
    method
    for owner in (Estimator, Fit)
    for name, method in vars(owner).items()
    if inspect.isfunction(method) and not name.startswith("_")
]


@pytest.mark.parametrize(
    "function",
    [fieldfit.load, fieldfit.read, fieldfit.SpatialRegressor, *METHODS],
    ids=lambda f: f.__qualname__,
)
def test_each_public_function_has_an_example_that_runs(function, tmp_path):
    rng = np.random.default_rng(1)
    coords = rng.random((500, 2))
    (values,) = simulate_gaussian(coords, 1, rng, range=0.1, smoothness=1, sd=2, noise_sd=0.5)
    names = {"fieldfit": fieldfit, "np": np, "model": fieldfit.load("gp"), "folder": tmp_path}
    (example,) = doctest.DocTestFinder(recurse=False).find(
        function, globs=names | {"coords": coords, "values": values}
    )
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
