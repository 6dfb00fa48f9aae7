import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from fieldfit.numerics import cache

TOP = "\n@kernel\ndef answer(): return {}\n"
PART = "from far import inner\n@part\ndef outer(): return inner()"
PAIR = "from collections import namedtuple\nN = namedtuple('N', ['a', 'b'][:: 3 - 2 * {}])"


@pytest.mark.parametrize(
    ("far", "near", "top"),
    [
        ("N = {}", "from far import N", "from near import N" + TOP.format("N")),
        ("N = {}", "", "import far" + TOP.format("far.N")),
        ("N = (np.full(2000, {}),)", "", "from far import N" + TOP.format("N[0][999]")),
        ("def make(): return {}", "", "import far" + TOP.format("N") + "N = far.make()"),
        ("@part\ndef inner(): return {}", PART, "from near import outer" + TOP.format("outer()")),
        (PAIR, "", "from far import N" + TOP.format("N(1, 2).a")),
    ],
    ids=["constant", "attribute", "table", "computed later", "part of a part", "order of fields"],
)
def test_a_change_in_another_module_reaches_the_kernel(imported, far, near, top):
    for value in (1, 2):
        assert imported(far=far.format(value), near=near, top=top).answer() == value
    again = imported(far=far.format(2), near=near, top=top).answer
    assert again() == 2 and again.stats.cache_hits


def test_a_width_that_depends_on_the_machine_is_not_mixed_up(imported, monkeypatch):
    far = "import os\nWIDTH = int(os.environ['WIDTH'])"
    for width in (8, 16):
        monkeypatch.setenv("WIDTH", str(width))
        top = imported(far=far, top="from far import WIDTH" + TOP.format("WIDTH"))
        assert top.answer() == width


def test_a_claim_that_is_never_given_up_only_delays(imported, monkeypatch):
    top = imported(top=TOP.format(7))
    monkeypatch.setattr(cache, "PATIENCE", 0.05)
    with cache.claim("top.answer", 0) as held, ThreadPoolExecutor(1) as other:
        assert held and other.submit(top.answer).result(60) == 7


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_makes_claims_of_its_own(imported):
    with cache.claim("name", 0) as held:
        assert held
    if not (child := os.fork()):
        held = False
        try:
            with cache.claim("name", 0) as held:
                pass
        finally:
            os._exit(int(not held))
    assert os.waitpid(child, 0)[1] == 0
