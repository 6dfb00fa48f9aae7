"""Compiled CPU kernels. The tests hold each against a plain twin."""


def compile_kernels() -> None:
    """Compile, or load from the cache, what the default estimator needs.

    A driver calls this first, so that its actors do not all compile the same code.
    """
    from fieldfit.estimators.examples import Stream, make_example, simulate
    from fieldfit.estimators.network import Network
    from fieldfit.recipes import load_recipe, vary

    recipe = vary(load_recipe("quickstart"), {"sites.n": (100, 100)})
    example = make_example(recipe, next(simulate(recipe, Stream.TEST, [0])))
    Network.initial(recipe, [example]).quantiles(example)
