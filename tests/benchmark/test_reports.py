import csv
import json
import re
from dataclasses import replace
from html.parser import HTMLParser
from itertools import product

import numpy as np
import pytest
from markdown_it import MarkdownIt

import battgym
from battgym.baselines.catalog import control_ids
from battgym.benchmark.ranking import rank
from battgym.benchmark.reports import all_sheets, as_csv, as_json, write_reports
from battgym.benchmark.reports.examples import Curve, near_range, overlap_errors
from battgym.benchmark.reports.pictures import draw_intervals
from battgym.benchmark.reports.sheets import RUNS, board_sheet, telling_style
from battgym.benchmark.runner import run_benchmark
from battgym.cli.terminal import print_sheet
from battgym.registry import HARDWARE_IDS, OPEN_IDS, RANKED_IDS

NAME = r"=1+1 <script>alert(1)</script> | *x* [a](b) $\frac$ 100% & _y_ \input{z} `c`"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def stored():
    def nothing_plays(*_):
        pytest.fail("the stored results are out of date: run leaderboards/rebuild.py")

    contests = run_benchmark({env_id: {} for env_id in battgym.ENV_IDS}, on_progress=nothing_plays)
    return {contest.task.env_id: rank(contest) for contest in contests}


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    contests = run_benchmark({"BattCharge-MPC-v0": {}, "BattCharge-LQT-v0": {}})
    for contest in contests:
        contest.entrants = [each._replace(name=NAME) if each.name == "ppo" else each for each in contest.entrants]
        contest.shown.add(NAME)
        contest.failures["sac"] = NAME
    folder = tmp_path_factory.mktemp("reports")
    write_reports([rank(contest) for contest in contests], folder)
    texts = {path.suffix: path.read_text(encoding="utf-8") for path in folder.glob("leaderboard.*")}
    return texts | {"figures": {path.name: path.read_bytes() for path in (folder / "figures").iterdir()}}


@pytest.mark.slow
def test_names_stay_text_in_html_and_the_page_needs_no_other_file(reports):
    page = Page(reports[".html"])
    assert NAME in page.texts and page.tags.count("script") == 1 and page.tags.count("img") == 6
    assert all(link.startswith(("#", "data:")) for link in page.links)


def test_names_stay_text_in_markdown(reports):
    page = Page(MarkdownIt("commonmark").enable("table").render(reports[".md"]))
    assert NAME in page.texts and not {"script", "em", "a", "code"} & set(page.tags)


def test_names_stay_text_in_latex(reports):
    assert r"\input" not in reports[".tex"] and r"100\% \& \_y\_ \textbackslash{}input\{z\}" in reports[".tex"]


def test_names_stay_text_in_csv_and_all_formats_hold_the_same_scores(reports):
    lines, tasks = list(csv.DictReader(reports[".csv"].splitlines())), json.loads(reports[".json"])["tasks"]
    assert "'" + NAME in [line["agent"] for line in lines]
    scores = [agent["score"] for task in tasks for agent in task["agents"]]
    assert [float(line["value"]) if line["value"] else None for line in lines] == scores
    safe_scores = [agent["safe_score"] for task in tasks for agent in task["agents"]]
    for score, form in [*product(scores, (".md", ".html")), *product(safe_scores, (".md", ".tex", ".html"))]:
        assert not score or any(f"{score:.{digits}f}" in reports[form] for digits in (3, 4, 5))


def test_each_picture_is_a_pdf_too_and_each_latex_table_has_its_own_label(reports):
    assert len(reports["figures"]) == 6 and "BattCharge-MPC-v0-episode.pdf" in reports["figures"]
    assert all(content.startswith(b"%PDF") and b"/Type3" not in content for content in reports["figures"].values())
    labels = re.findall(r"\\label\{(.*?)\}", reports[".tex"])
    assert labels == ["tab:BattCharge-MPC-v0", "tab:BattCharge-LQT-v0", "tab:Across-paper-tasks"]


def test_ranks_read_differently_and_every_row_says_what_it_is(stored):
    for board in stored.values():
        shown = [
            row[2].text for row, each in zip(board_sheet(board).rows, board.rows, strict=True) if each.kind != "trivial"
        ]
        assert len(set(shown)) == len(shown)
        assert all(row.about and ("million steps" in row.about) == (row.kind == "rl") for row in board.rows)
    assert [telling_style(values) for values in ([0.9, 0.8], [0.9971, 0.9968], [0.5, 0.5])] == [".3f", ".4f", ".3f"]


def test_the_summed_score_weighs_episodes_by_their_loss(stored):
    rows = {row.agent: row for row in stored["DCMotor-Speed-v0"].rows}
    best, row = np.array(rows["oracle"].returns[0]), rows["feedback-linearization"]
    own = np.array(row.returns[0])
    assert row.summed_score == pytest.approx(np.average(best / own, weights=-own)) and row.summed_score > row.value


def test_open_tasks_and_paper_tasks_are_summed_up_apart(stored):
    report = as_json([stored[env_id] for env_id in RANKED_IDS])
    for key, ids in (
        ("across_open_tasks", set(OPEN_IDS) & set(RANKED_IDS)),
        ("across_tasks", set(control_ids()) - set(OPEN_IDS)),
    ):
        es = next(each for each in report[key] if each["agent"] == "es")
        scores = [row.safe_score for env_id in ids for row in stored[env_id].rows if row.agent == "es"]
        assert es["tasks"] == len(ids) and es["safe_mean"] == pytest.approx(np.mean(scores))


@pytest.mark.parametrize("env_id", control_ids())
def test_every_row_has_its_audited_rate(stored, env_id):
    rows = [row for row in stored[env_id].rows if row.agent != "oracle"]
    assert all(row.audited_episodes for row in rows), "run leaderboards/audits.py"
    assert next(row for row in rows if row.agent == "es").audited_episodes >= 1000


@pytest.mark.parametrize("env_id", HARDWARE_IDS)
def test_the_second_ranking_is_stored_and_audited_and_costs_the_best_agent_some_score(stored, env_id):
    (contest,) = run_benchmark({env_id: {"hardware": 1}}, on_progress=lambda *_: pytest.fail("run rebuild.py"))
    oracle, best, *others = rank(contest).rows
    assert oracle.returns == stored[env_id].rows[0].returns and best.safe_score < stored[env_id].rows[1].safe_score
    assert all(row.audited_episodes for row in (best, *others))


def test_one_failed_run_shows_and_lifts_no_interval_past_the_agents_best_episode(stored):
    board = stored["EVEnergy-Cycle-v0"]
    sac = next(row for row in board.rows if row.agent == "sac")
    assert min(sac.run_values) < 0.1 and "oracle" not in sac.tied_with
    shown = next(row for row in board_sheet(board).only(["Agent", RUNS]).rows if row[0].text == "sac")[1].text
    assert sorted(map(float, shown.split())) == pytest.approx(sorted(board.safe_values["sac"].mean(axis=1)), abs=6e-4)
    for board in (each for each in stored.values() if each.metric == "score"):
        assert all(
            0 <= row.safe_interval[0] <= row.safe_interval[1] <= board.values[row.agent].max() for row in board.rows
        )


def test_one_line_names_only_neighbours_in_rank(stored):
    board = stored["BattCharge-Plating-v0"]
    (line,) = [note for note in board_sheet(board).notes if "significant" in note]
    ranks = {row.agent: row.rank for row in board.rows}
    pairs = [pair.split(" and ") for pair in line.rstrip(".").partition(": ")[2].split("; ")]
    assert pairs and all(ranks[second] == ranks[first] + 1 for first, second in pairs)


def test_the_violation_rate_is_the_audits_and_few_clean_episodes_prove_little(stored):
    board = stored["BattCharge-Plating-v0"]
    shown = {row[0].text: row[1:] for row in board_sheet(board).only(["Agent", "Violation rate", "95% bound"]).rows}
    enkf = next(row for row in board.rows if row.agent == "enkf-mpc")
    assert enkf.violation_rate == 0 < shown["enkf-mpc"][0].number == pytest.approx(enkf.audited_rate)
    assert shown["oracle"][0].text == "0% of 50" and shown["oracle"][1].number == pytest.approx(1 - 0.05 ** (1 / 50))


def test_the_best_classical_agent_may_have_a_learned_model(stored):
    boards = [stored[env_id] for env_id in HARDWARE_IDS]
    best = [next(row for row in board.rows if row.kind in ("classical", "surrogate")) for board in boards]
    (found,) = [each for each in as_json(boards)["across_open_tasks"] if each["agent"] == "best classical"]
    assert "narx-mpc" in [row.agent for row in best]
    assert found["safe_mean"] == pytest.approx(np.mean([row.safe_score for row in best]), abs=1e-9)


def test_every_format_has_the_open_tasks_first_and_says_what_each_task_is(stored):
    boards = [stored[env_id] for env_id in RANKED_IDS]
    sheets = all_sheets(boards, details=False)
    in_csv = dict.fromkeys(line["env_id"] for line in csv.DictReader(as_csv(boards).splitlines()))
    for order in ([each.title for each in sheets], [each["env_id"] for each in as_json(boards)["tasks"]], [*in_csv]):
        assert tuple(order[:3]) == HARDWARE_IDS
    assert all(sheet.lead.endswith(".") and len(sheet.headings) <= 8 for sheet in sheets)


def test_at_80_columns_no_line_is_longer_and_no_entry_is_cut(stored, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for sheet in all_sheets(list(stored.values())):
        print_sheet(sheet)
        printed = capsys.readouterr().out
        assert max(map(len, printed.splitlines())) <= 80
        assert all(entry.text in printed for row in sheet.words_apart()[0].rows for entry in row)


def test_ticks_are_round(stored):
    for board in (each for each in stored.values() if each.metric == "score"):
        gaps = [f"{1 - tick:.6f}".strip("-0.") for tick in draw_intervals(board).axes[0].get_xticks()]
        assert len(gaps) >= 3 and all(len(gap) <= 1 for gap in gaps)


def test_a_far_off_agent_does_not_squash_the_scores(stored):
    axes = draw_intervals(stored["BattCharge-LQT-v0"]).axes[0]
    to_width = (axes.transData + axes.transAxes.inverted()).transform
    best, learner, far = (to_width((score, 0))[0] for score in (0.997, 0.98, 0.32))
    assert 0 < far < learner < best < 1 and best - learner > 0.15


def test_overlapping_traces_get_their_error_and_a_far_off_one_leaves_the_picture():
    time = np.linspace(0, 1, 50)
    curves = {"oracle": Curve(time, time), "classical": Curve(time, time + 0.001)}
    assert overlap_errors(curves)["classical"].values == pytest.approx(0.001) and near_range(curves) is None
    assert not overlap_errors({**curves, "classical": Curve(time, time + 0.2)})
    assert near_range({**curves, "own": Curve(time, 100 * time)})[1] < 2


@pytest.mark.parametrize("env_id", control_ids())
def test_nothing_on_record_beats_the_oracle(stored, env_id):
    assert max(scores.max() for scores in stored[env_id].values.values()) < 1.005


@pytest.mark.slow
@pytest.mark.parametrize("env_id", battgym.ENV_IDS)
def test_stored_results_are_what_the_agents_do_today(stored, env_id):
    for row in stored[env_id].rows:
        if (env_id, row.agent) not in [("EVEnergy-Cycle-v0", slow) for slow in ("mpc", "sindy-mpc")]:
            fresh = battgym.evaluate(row.agent, env_id, episodes=1).returns[0]
            assert np.isclose(np.array(row.returns)[:, 0], fresh, rtol=0.01).any(), row.agent


@pytest.mark.parametrize("env_id", control_ids())
def test_rows_are_ranked_by_the_safe_score(stored, env_id):
    rows = stored[env_id].rows
    best = next(np.array(row.returns) for row in rows if row.agent == "oracle")
    expected = [np.mean(best / np.array(row.returns) * ~np.array(row.violated)) for row in rows]
    assert [row.safe_score for row in rows] == pytest.approx(expected) == sorted(expected, reverse=True)
    assert any(row.safe_score < row.value for row in rows)


def test_a_warning_that_concerns_several_agents_is_given_once(stored):
    board = stored["BattCharge-LQT-v0"]
    rows = [replace(row, warnings=["another cell"] * (row.agent in ("es", "cc"))) for row in board.rows]
    notes = board_sheet(replace(board, rows=rows)).notes
    assert [note for note in notes if "another cell" in note] == ["Warning for es, cc: another cell."]
