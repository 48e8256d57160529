"""Compiled code is never older than its source, never another task's, and never a cause of failure."""

import importlib
import sys

import gymnasium as gym
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from battgym.envs.loop import compile_loop, loop_for
from battgym.fingerprint import fingerprint
from battgym.registry import RANKED_IDS

TASK = """
import numpy as np
import parts.values
from parts.values import GAIN, TABLE, helper, jitted
from battgym.models.jit import equation, kernel

@equation
def loss(x):
    def inner():
        return parts.values.OFFSET
    return GAIN * x + TABLE[1] + inner() + helper() + jitted() + parts.values.LIMITS.high

@kernel
def run(x):
    return loss(x)
"""
VALUES = """
from typing import NamedTuple
import numba, numpy as np
from numba.extending import register_jitable
from parts.numbers import N

class Limits(NamedTuple):
    low: float
    high: float

GAIN, OFFSET, TABLE, LIMITS, DEEP, DEEPER = N[0], N[1], np.array([0.0, N[2]]), Limits(0.0, N[3]), N[4], N[5]

@register_jitable
def helper():
    return DEEP

@numba.njit
def jitted():
    return DEEPER
"""


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Imports a user's kernel as a new process would, after writing the numbers that it reaches from afar."""
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "values.py").write_text(VALUES)
    (tmp_path / "users_task.py").write_text(TASK)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("users_task", "parts", "parts.values", "parts.numbers"):
            sys.modules.pop(name, None)

    def load(numbers=(1.0,) * 6):
        (tmp_path / "parts" / "numbers.py").write_text(f"N = {list(numbers)}")
        forget()
        return importlib.import_module("users_task").run

    yield load
    forget()


@pytest.mark.slow
def test_a_constant_from_another_file_is_never_stale(fresh_kernel):
    numbers = [1.0] * 6
    assert fresh_kernel(numbers)(1.0) == 6
    for k in range(6):
        numbers[k] = 2.0
        assert fresh_kernel(numbers)(1.0) == sum(numbers)
    again = fresh_kernel(numbers)
    assert again(1.0) == 12 and again.stats.cache_hits


def test_no_two_loops_and_no_two_signatures_share_an_index(fresh_kernel, tmp_path):
    names = [fingerprint(compile_loop(loop_for(gym.make(each).task)).py_func) for each in RANKED_IDS]
    assert len(set(names)) == len(names)
    run = fresh_kernel()
    assert run(1.0) == run(np.float32(1)) and len(list(tmp_path.rglob("*.nbi"))) == 2
    assert all(fingerprint(run.py_func) in each.name for each in tmp_path.rglob("*.nbi"))


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_compiled_anew_and_mended(fresh_kernel, tmp_path, ending, kept):
    fresh_kernel()(1.0)
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[:kept])
    assert fresh_kernel()(1.0) == 6
    again = fresh_kernel()
    assert again(1.0) == 6 and again.stats.cache_hits


def test_a_full_disk_costs_only_the_cache(fresh_kernel, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert fresh_kernel()(1.0) == 6


@pytest.mark.parametrize("compiled_first", [False, True])
def test_a_constant_that_changes_in_a_running_process_is_refused_and_spoils_no_cache(fresh_kernel, compiled_first):
    run = fresh_kernel()
    if compiled_first:
        run(1.0)
    sys.modules["users_task"].GAIN = 100.0
    with pytest.raises(ValueError, match="has changed since it was compiled"):
        run(np.float32(1))
    assert fresh_kernel()(np.float32(1)) == 6
