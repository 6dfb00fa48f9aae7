import pytest
from pydantic import ValidationError

from fieldfit import InputError
from fieldfit.recipes import dump_recipe, load_recipe, shipped_recipes, vary

FREE_PRIOR = "base: quickstart\nmodel: {prior: {noise_sd: {uniform: [0, 1]}, %s}}"
FAULTS = {
    "": "must hold keys and values",
    "- 1": "must hold keys and values",
    "model: [": "is not valid YAML",
    "seed: !!python/object:os.PathLike {}": "is not valid YAML",
    "seed: 1": "model: Field required",
    "base: quikstart": "base 'quikstart' is not one of: .*quickstart",
    "base: quickstart\nseed: 1\nseed: 2": "line 3: 'seed' is given twice",
    "base: quickstart\ngraph: {k: 3, k: 4}": "'k' is given twice",
    "base: quickstart\ntrainning: {}": "unknown key 'trainning'; the nearest .* 'training'",
    "base: quickstart\ntraining: {epoch: 3}": "training: unknown key 'epoch'; .* 'epochs'",
    "base: quickstart\ntraining: {epochs: 0}": "training.epochs: .* greater than or equal to 1",
    "base: quickstart\ntraining: {epochs: 2.5}": "training.epochs: .* integer",
    "base: quickstart\ntraining: {learning_rate: .nan}": "training.learning_rate: ",
    "base: quickstart\ngraph: 3": "graph: ",
    "base: quickstart\ngraph: {neighbourhood: ball}": "graph.neighbourhood: .*'maxmin'",
    "base: quickstart\nname: ../up": "name: ",
    "base: quickstart\nsites: {n: [500, 100]}": r"\[500, 100\] must go from low to high",
    "base: quickstart\nsites: {n: [30, 1000000]}": "sites.n.1: .* 16384",
    "base: quickstart\nsites: {layouts: {spiral: 1}}": "sites.layouts.spiral.*'cluster'",
    "base: quickstart\nnetwork: {layers: 0}\nsummaries: {kriging: false}": "sees no data",
    FREE_PRIOR % "smoothness: 1": "needs exactly noise_sd, range, smoothness, not noise_sd, smo",
    FREE_PRIOR % "smoothness: 9, range: 1": "smoothness must lie between",
    FREE_PRIOR % "smoothness: 1, range: {uniform: [0, 1]}": "range and sd must be above 0",
    FREE_PRIOR % "smoothness: 1, range: {uniform: [2, 1]}": "model.prior.range.*low to high",
    FREE_PRIOR % "smoothness: 1, range: {unifrom: [1, 2]}": "nearest known one is 'uniform'",
    FREE_PRIOR % "smoothness: 1, range: {log_uniform: [0, 1]}": "range.*greater than 0",
}


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "mine.yaml").write_text(text)
        return tmp_path / "mine.yaml"

    return write


@pytest.mark.parametrize("name", shipped_recipes())
def test_a_shipped_recipe_survives_being_written_and_read(name, written):
    recipe = load_recipe(name)
    assert recipe.name == name
    assert load_recipe(written(dump_recipe(recipe))) == recipe


@pytest.mark.parametrize(("text", "cause"), FAULTS.items())
def test_a_fault_is_named_in_one_line(text, cause, written):
    with pytest.raises(InputError, match=cause) as caught:
        load_recipe(written(text))
    assert "mine.yaml" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_an_unknown_recipe_lists_the_shipped_ones(tmp_path):
    for wrong in ("quikstart", tmp_path):
        with pytest.raises(InputError, match=r"neither a file nor one of: .*quickstart"):
            load_recipe(wrong)


def test_a_base_is_changed_key_by_key(written):
    base = load_recipe("quickstart")
    recipe = load_recipe(written("base: quickstart\nsites: {layouts: {ring: 1}}"))
    assert (recipe.name, recipe.sites.layouts) == ("mine", {"ring": 1})
    assert (recipe.sites.n, recipe.training) == (base.sites.n, base.training)


def test_a_rate_may_be_written_as_people_do(written):
    recipe = load_recipe(written("base: quickstart\ntraining: {learning_rate: 1e-4}"))
    assert recipe.training.learning_rate == 0.0001  # YAML 1.1 reads this as text


def test_varying_makes_a_checked_copy():
    base = load_recipe("quickstart")
    assert vary(base, {"graph.k": 77}).graph.k == 77 != base.graph.k
    with pytest.raises(InputError, match="nearest known one is 'radius'"):
        vary(base, {"graph.raduis": 1})
    with pytest.raises(InputError, match=r"'seed' in 'seed\.low' has no keys"):
        vary(base, {"seed.low": 1})
    with pytest.raises(ValidationError, match="frozen"):
        base.seed = 3
