"""Nothing waits for ever, outlives its command, or destroys what a user made."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import battgym
from battgym.benchmark import worker_pool
from battgym.benchmark.runner import run_benchmark
from battgym.errors import InputError
from battgym.players._foreign import compiled

pytestmark = pytest.mark.slow
ID, QUICK = "BattCharge-Plating-v0", "BattCharge-LQT-v0"
ENDLESS = """#include <stddef.h>
#include <stdio.h>
size_t controller_state_size(void) { return 1; }
void controller_reset(void *state) {}
void controller_step(void *state, const float *seen, float *action) { fclose(fopen("stuck", "w")); for (;;); }
"""


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_keyword_may_be_of_a_class_in_the_users_script():
    program = f"""
from enum import IntEnum
from battgym.benchmark.runner import run_benchmark
class Step(IntEnum):
    LONG = 60
(contest,) = run_benchmark({{"{QUICK}": {{"dt_s": Step.LONG}}}}, ["idle"], episodes=1)
assert contest.runs("idle") and not contest.failures, contest.failures
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=200)


@pytest.mark.parametrize("ending", ["flush=True", "end=''", "end='', flush=True"])
def test_what_python_prints_as_it_starts_is_no_message(ending, monkeypatch, tmp_path):
    Path("sitecustomize.py").write_text(f"print('Welcome to the cluster', {ending})")
    monkeypatch.syspath_prepend(tmp_path)
    (contest,) = run_benchmark({QUICK: {}}, ["idle"], episodes=1)
    assert contest.runs("idle") and not contest.failures


def test_a_worker_that_never_starts_is_given_up_and_ended(monkeypatch, tmp_path):
    Path("sitecustomize.py").write_text("import time; time.sleep(600)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(worker_pool, "_START_S", 0.5)
    before = set(psutil.Process().children())
    (contest,) = run_benchmark({QUICK: {}}, ["idle"], episodes=1)
    assert "did not start within 0.5 s" in contest.failures["idle"] and set(psutil.Process().children()) <= before


class Unreadable(float):
    def __reduce__(self):
        return int, ("not a number",)


class Unsendable(float):
    def __reduce__(self):
        raise TypeError("it holds a lock")


@pytest.mark.parametrize(("kind", "cause"), [(Unreadable, "cannot be read"), (Unsendable, "cannot be sent")])
def test_a_message_that_does_not_arrive_is_a_failure(kind, cause):
    with worker_pool.borrowed(kind.__name__, "") as worker:
        worker.tell(kind(60))
        assert cause in worker.messages.get(timeout=100).cause
        worker.close()


def test_an_endless_loop_in_c_is_named_with_its_episode(monkeypatch):
    Path("endless.c").write_text(ENDLESS)
    monkeypatch.setattr(compiled, "_PATIENCE_S", 1.0)
    with pytest.raises(InputError, match=r"did not return within 1 s(.|\n)*in step 1 of seed \d+"):
        battgym.audit("endless.c", QUICK, episodes=5)


def test_an_endless_loop_in_c_ends_with_its_command():
    Path("endless.c").write_text(ENDLESS)
    with subprocess.Popen([sys.executable, "-m", "battgym", "audit", QUICK, "--agent", "endless.c"]) as audit:
        while not Path("stuck").exists() and audit.poll() is None:
            time.sleep(0.05)
        (host,) = psutil.Process(audit.pid).children()
        audit.send_signal(signal.SIGTERM)
    assert not psutil.wait_procs([host], timeout=5)[1] or host.status() == psutil.STATUS_ZOMBIE


def test_export_removes_and_replaces_only_what_it_wrote_and_nobody_has_edited():
    battgym.export("cccv", "out", ID, supervise=False)
    battgym.export("es", "out", ID, supervise=False)
    assert sorted(each.name for each in Path("out").iterdir()) == ["controller.c", "controller.h", "controller.onnx"]
    Path("out/protocol.csv").write_text("mine")
    assert "protocol.csv is left as it was" in " ".join(battgym.export("sac", "out", ID, supervise=False).notes)
    with pytest.raises(InputError, match="holds protocol.csv, which export did not write"):
        battgym.export("cccv", "out", ID, supervise=False)
    for file in (Path("out/controller.c"), Path("out/controller.h")):
        unedited = file.read_bytes()
        file.write_bytes(unedited + b"/* mine */")
        before = {each: each.read_bytes() for each in Path("out").iterdir()}
        with pytest.raises(InputError, match=f"holds {file.name}, .* edited since"):
            battgym.export("es", "out", ID, supervise=False)
        assert before == {each: each.read_bytes() for each in Path("out").iterdir()}
        file.write_bytes(unedited.replace(b"\n", b"\r\n"))
    battgym.export("es", "out", ID, supervise=False)
    assert Path("out/protocol.csv").read_text() == "mine"


def test_an_export_of_0_3_0_is_replaced_and_kept():
    old = shutil.copytree(Path(__file__).parents[1] / "formats" / "v3" / "export", Path("out"))
    source = (old / "controller.c").read_bytes()
    assert "is kept as controller.c.old1" in " ".join(battgym.export("es", old, ID, supervise=False).notes)
    assert (old / "controller.c.old1").read_bytes() == source != (old / "controller.c").read_bytes()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_training_goes_on_where_files_cannot_be_locked(number, monkeypatch):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(UserWarning, match="without file locks"):
        assert battgym.train(QUICK, "es", steps=20_000, out="run").about["steps"] > 0
