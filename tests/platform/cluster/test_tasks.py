import os
from functools import partial

import pytest

from fieldfit.errors import InputError
from fieldfit.platform.cluster.tasks import Tasks


def test_every_task_gives_one_result_even_if_its_worker_dies(ray_cluster, tmp_path):
    def square(number):
        if number == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return number**2

    results = Tasks("Test").results(partial(square, number) for number in range(6))
    assert sorted(results) == [0, 1, 4, 9, 16, 25] and (tmp_path / "died").exists()


def test_an_error_of_our_own_keeps_its_one_line(ray_cluster):
    def refuse():
        raise InputError("no such thing")

    with pytest.raises(InputError, match=r"^no such thing$"):
        list(Tasks("Test").results([refuse]))
