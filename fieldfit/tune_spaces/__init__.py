"""Search spaces for `fieldfit tune`, as YAML, and the searches over them."""

from fieldfit.tune_spaces.space import Settings, Space, load_space, shipped_spaces

__all__ = ["Settings", "Space", "load_space", "shipped_spaces"]
