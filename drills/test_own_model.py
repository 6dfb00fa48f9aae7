"""A user's own model under `ray job submit`."""

import shutil

import pandas as pd

from drills.conftest import CHECKOUT


def test_job_trains_and_maps_a_users_own_model(submit, few_observations, tmp_path):
    shutil.copy(CHECKOUT / "examples" / "counts.py", tmp_path)
    (recipe := tmp_path / "counts.yaml").write_text(
        "model: {file: counts.py}\nassessment: {sets: 16}\n"
        "training: {epochs: 1, sets_per_epoch: 32, validation_sets: 32}\n"
    )
    submit("run", recipe, "--data", few_observations, "--out", tmp_path / "out")
    assert pd.read_parquet(tmp_path / "out" / "cells.parquet")["log_mean"].notna().any()
