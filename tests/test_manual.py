"""The manual's code runs, its links lead somewhere, and its tables are true."""

import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import battgym
from battgym.benchmark.reports.sheets import percent
from battgym.data.cell_log import CellLog
from battgym.envs.task import purpose_of
from battgym.registry import HARDWARE_IDS, RANKED_IDS, SURROGATE_TASKS, TASKS, TRANSFER_TASKS, task_class

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(page for folder in ("docs", "envs", "baselines", "examples") for page in (ROOT / folder).glob("*.md")),
]
# A block that follows "Save this as `name.py`:" is a module. Blocks of `console` need a shell, and are not run.
BLOCK = re.compile(r"(?:Save this as\s`(\w+\.py)`:\n\n)?```(python|sh)\n(.*?)```", re.DOTALL)


def name_of(page):
    return str(page.relative_to(ROOT))


def words_of(line, folder):
    for word in shlex.split(line, comments=True):
        yield from sorted(folder.glob(word)) if "*" in word else [word]


def write_examples(folder):
    """A pulsed discharge from full to near empty, and a short trip."""
    cell, time_s = battgym.load_cell("3rc"), np.arange(0.0, 6600, 2)
    current_a = np.repeat(np.random.default_rng(0).uniform(-3.1, 0, 110), 30) * (time_s > 60)
    log = CellLog("test", time_s, current_a, np.full_like(time_s, 3.7), np.full_like(time_s, 25.0))
    columns = np.column_stack([time_s, current_a, cell.simulate(log), cell.simulate_temperature(log, 1.0, 25.0)])
    np.savetxt(
        folder / "test.csv", columns, "%.5f", ",", header="time_s,current_a,voltage_v,temperature_c", comments=""
    )
    (folder / "trip.csv").write_text("time (s),speed (km/h)\n0,0\n20,50\n40,50\n60,0\n")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=name_of)
def test_the_code_runs(page, tmp_path):
    if page.name in ("tutorial.md", "ensemble.md"):
        subprocess.run([sys.executable, ROOT / "examples" / "make_logs.py", tmp_path / "logs"], check=True)
    write_examples(tmp_path)
    script, commands = "", []
    for module, language, code in BLOCK.findall(page.read_text("utf-8")):
        if module:
            (tmp_path / module).write_text(code, "utf-8")
        elif language == "python":
            script += code
        else:
            commands += [["-m", *words_of(line, tmp_path)] for line in code.splitlines()]
    (tmp_path / "page.py").write_text(script, "utf-8")
    environment = {**os.environ, "PYTHONWARNINGS": "default"}
    for arguments in [["page.py"], *commands]:
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, (arguments, done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("env_id", RANKED_IDS)
def test_each_environments_page_is_true(env_id):
    builder = runpy.run_path(str(ROOT / "envs" / "build_pages.py"))
    written = (ROOT / "envs" / f"{env_id}.md").read_text("utf-8").partition(builder["MARK"])[2]
    assert written == builder["reference"](env_id), "run envs/build_pages.py"


def test_the_api_page_is_true_and_its_signatures_are_the_pinned_ones():
    """Change a pin only to add a name or an optional argument: programs rely on the rest, defaults included."""
    builder = runpy.run_path(str(ROOT / "docs" / "build_api.py"))
    pinned = json.loads((ROOT / "tests" / "formats" / "signatures.json").read_text("utf-8"))
    assert builder["signatures"]() == pinned
    assert {f"battgym.{name}" for name in battgym.__all__ if name != "ENV_IDS"} <= set(pinned)
    assert builder["PAGE"].read_text("utf-8") == builder["page"](), "run docs/build_api.py"


def readme_rows():
    report = json.loads((ROOT / "leaderboards" / "leaderboard.json").read_text("utf-8"))
    for env_id in HARDWARE_IDS:
        for key, errors in (("tasks", "no"), ("tasks_on_hardware", "yes")):
            agents = next(task["agents"] for task in report[key] if task["env_id"] == env_id)[1:]
            cells = {each["agent"]: f"{each['safe_score']:.3f} ({percent(each['audited_rate'])})" for each in agents}
            best = next(each["agent"] for each in agents if each["kind"] in ("classical", "surrogate"))
            named = [f"`{name}` {cells[name]}" for name in (best, "apg", "shield") if name in cells]
            yield f"| `{env_id}` | {errors} | {' | '.join([*named, cells['es'], cells['ppo'], cells['sac']])} |\n"


def test_the_readmes_scores_are_the_leaderboards():
    assert "".join(readme_rows()) in PAGES[0].read_text("utf-8")


@pytest.mark.parametrize("env_id", [*TASKS, *SURROGATE_TASKS, *TRANSFER_TASKS])
def test_every_task_says_what_it_is(env_id):
    assert purpose_of(task_class(env_id)).endswith(".")


def test_the_citations_name_this_version():
    assert f"\nversion: {battgym.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"version {battgym.__version__}}}" in (ROOT / "docs" / "references.bib").read_text("utf-8")
