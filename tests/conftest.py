import gc
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["BATTGYM_PROGRESS"] = "0"  # else what a command prints would depend on how busy the machine is
# A shell starts background jobs deaf to Ctrl-C, and their children with them. Several tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(50_000, 20, 20)  # with torch and Numba loaded, the usual rate of collection takes a tenth of the time

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def measured():
    """The folder of other people's measurements, which is no part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured files are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def drive():
    """Play physical actions, one per row, from a reset. Gives each info entry, and the reward, after each step."""

    def play(env, physical, seed=0, **options):
        env.reset(seed=seed, options=options)
        middle, half = env.task.action_scale
        rows = []
        for action in (np.reshape(physical, (len(physical), -1)) - middle) / half:
            _, reward, terminated, truncated, info = env.step(action)
            rows.append({**info, "reward": reward, "terminated": terminated, "truncated": truncated})
            if terminated or truncated:
                break
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    return play


@pytest.fixture(scope="session")
def local_cluster():
    """Makes a Dask cluster on free ports of this machine: two tests may run one at the same time."""
    from distributed import LocalCluster

    ports = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return lambda workers: LocalCluster(
        n_workers=workers, threads_per_worker=1, scheduler_kwargs=scheduler, silence_logs=50, **ports
    )
