"""Named runs, as YAML."""

from fieldfit.recipes.schema import Recipe
from fieldfit.recipes.storage import dump_recipe, load_recipe, parse_recipe, shipped_recipes, vary

__all__ = ["Recipe", "dump_recipe", "load_recipe", "parse_recipe", "shipped_recipes", "vary"]
