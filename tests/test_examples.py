"""Every program in examples/ runs. Those that play an export are in tests/deploy, and make_logs.py in the tutorial."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
OTHERS = ("README.md", "make_logs.py", "protocol_in_pybamm.py", "tour.ipynb")
# A short run's arguments, and a safe score that doing nothing would not reach.
SHORT_RUNS = {
    "sb3_ppo.py": ([], 0.6),
    "recurrent_ppo.py": (["--steps", "4000"], 0.1),
    "safe_rl.py": (["--iterations", "10"], 0.2),
    "minari_dataset.py": (["--episodes", "20"], 0.2),
}


def test_no_example_is_left_out():
    assert {each.name for each in EXAMPLES.glob("*.*")} == {*SHORT_RUNS, *OTHERS}


@pytest.mark.slow
@pytest.mark.parametrize("name", SHORT_RUNS)
def test_a_program_learns_something(name, tmp_path):
    arguments, least = SHORT_RUNS[name]
    environment = {**os.environ, "MINARI_DATASETS_PATH": str(tmp_path)}
    command = [sys.executable, EXAMPLES / name, *arguments]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(re.search(r"Safe score ([\d.]+)", done.stdout)[1]) > least


@pytest.mark.slow
def test_the_notebook_makes_the_tour_and_shows_its_progress(tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.delenv("BATTGYM_PROGRESS")
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", 4)
    NotebookClient(notebook, timeout=900).execute(cwd=tmp_path)
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    assert "\rbattgym: training shield" in "".join(each.get("text", "") for each in outputs)
    assert any("image/png" in each.get("data", {}) for each in outputs)
    assert (tmp_path / "firmware" / "controller.c").exists()
