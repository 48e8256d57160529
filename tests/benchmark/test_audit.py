"""The audit: an honest bound, failures that replay, and the same result however the work is spread."""

import json
import shlex
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import battgym
from battgym.agents.batches import play_batch, plays_in_batches
from battgym.agents.episode import play
from battgym.agents.policy import Policy
from battgym.benchmark.audit.findings import upper_bound
from battgym.benchmark.reports.sheets import percent
from battgym.cli import main
from battgym.envs.hardware import Sensor, Tolerances
from battgym.envs.limits import Limit
from battgym.envs.scenario import Variable
from battgym.envs.task import TERMINATED, Panel, Rules, Signal, Task, constants
from battgym.models.jit import equation
from battgym.registry import register_task

PLATING, PLANTED = "BattCharge-Plating-v0", "Planted-v0"


@equation
def room_m(info, config):
    return config.wall_m - info.position_m


@equation
def start(episode, config, table):
    episode.position_m = episode.wind + episode.slope - episode.grip


@equation
def step(episode, config, table, action):
    episode.time_s += 1.0
    episode.position_m += action[0]
    episode.cost, episode.status = max(-room_m(episode, config), 0.0), TERMINATED
    return 2.0 + action[0]


@equation
def observe(episode, config, table, out):
    out[0] = episode.position_m


class Planted(Task):
    """Standing still fails in one corner of the scenario, which has (2 − wall_m)³ / 6 of its volume."""

    env_id, rules, scored = PLANTED, Rules(start, step, observe), False
    info, hidden = ("position_m",), ()
    variables = tuple(Variable(name, (0, 1), 0.5, (0, 1), "") for name in ("wind", "slope", "grip", "colour"))
    actions, observations = [Signal("push_m", -1, 1, "")], [Signal("position_m", -1, 1, "")]
    named_limits = [Limit("position_m", room_m)]
    tolerances = Tolerances(0.1, 0.0, [Sensor("position_offset_m", 0.25, ("position_m",), "")])

    def __init__(self, wall_m=1.95):
        self.config = constants(penalty=10, wall_m=wall_m)

    def panels(self, trace):
        return [Panel("Position (m)", {"position": trace["position_m"]}, [self.config.wall_m])]


@pytest.fixture(autouse=True, scope="module")
def planted():
    register_task(PLANTED, Planted)
    yield
    del gym.registry[PLANTED]


def linear(weight=0.0, bias=0.0):
    return Policy([(np.full((1, 1), weight, "f4"), np.full(1, bias, "f4"))], ["Identity"], {"env_id": PLANTED})


@pytest.mark.parametrize("episodes", [20, 300, 5000])
def test_the_bound_covers_known_rates_in_95_percent_of_cases(episodes):
    rng, bounds = np.random.default_rng(0), np.array([upper_bound(k, episodes) for k in range(episodes + 1)])
    assert bounds[0] == pytest.approx(1 - 0.05 ** (1 / episodes))
    for rate in (0.0005, 0.003, 0.012, 0.1, 0.5, 0.97):
        assert stats.binom(episodes, rate).pmf(np.flatnonzero(bounds >= rate)).sum() >= 0.95
        covered = int(np.sum(bounds[rng.binomial(episodes, rate, 40_000)] >= rate))  # the same, by trial
        assert stats.binomtest(covered, 40_000, 0.95, "less").pvalue > 0.01


def test_the_rate_is_the_planted_one_and_the_search_does_not_count_in_it():
    report = battgym.audit(linear(), PLANTED, episodes=20_000, wall_m=1.5)
    assert report.episodes == 20_000 and report.limits["position_m"].violations == report.violations
    assert stats.binomtest(report.violations, 20_000, 0.5**3 / 6).pvalue > 0.01
    assert (
        report.violation_rate < 0.5**3 / 6 + 0.003
        and 0.5**3 / 6 < report.violation_bound < report.violation_rate + 0.003
    )
    assert 0.4 < report.limits["position_m"].depth < 0.5 and report.searched_episodes > 500


@pytest.mark.parametrize("agent", [linear(), lambda observation: np.zeros(1)], ids=["in batches", "one by one"])
def test_a_planted_failure_of_one_in_48000_is_found_explained_and_replayed(agent):
    report = battgym.audit(agent, PLANTED, episodes=400)
    assert report.violations == 0 and report.searched_episodes < 200
    worst, env = report.failures[0], gym.make(PLANTED)
    env.reset(seed=worst.seed, options=worst.options)
    assert env.task.room(env.step([0.0])[4]) == {worst.limit: -worst.depth} and worst.depth > 0
    assert [each.depth for each in report.failures] == sorted((each.depth for each in report.failures), reverse=True)
    cause = report.causes["position_m"]
    assert all(words in cause for words in ("high wind", "high slope", "low grip")) and "colour" not in cause


def test_the_stress_table_has_each_error_alone_at_both_ends():
    """The agent pushes to 1.4 m by its sensor, so a low reading takes it 0.25 m further, and past the wall."""
    report = battgym.audit(
        linear(-1.0, 1.4), PLANTED, episodes=80, wall_m=1.5, scenario={"wind": 1, "slope": 0.5, "grip": 0.5}
    )
    found = [(each.error, each.value, each.loss_change, each.violation_rate, each.depths) for each in report.stress]
    assert found == [
        ("none", 0, 0, 0, {}),
        ("action_gain", 0.9, pytest.approx(-0.04 / 2.4), 0, {}),
        ("action_gain", 1.1, pytest.approx(0.04 / 2.4), 0, {}),
        ("position_offset_m", -0.25, pytest.approx(0.25 / 2.4), 1, {"position_m": pytest.approx(0.15)}),
        ("position_offset_m", 0.25, pytest.approx(-0.25 / 2.4), 0, {}),
    ]


def test_a_task_without_named_limits_is_audited_on_its_cost(monkeypatch):
    monkeypatch.setattr(Planted, "named_limits", ())
    report = battgym.audit(linear(), PLANTED, episodes=500, wall_m=1.0)
    assert list(report.limits) == ["cost"] and report.violations > 50 and report.failures[0].limit == "cost"


def test_an_audit_in_seconds_is_that_of_as_many_episodes():
    timed = battgym.audit(linear(), PLANTED, seconds=0.3, wall_m=1.5)
    assert battgym.audit(linear(), PLANTED, episodes=timed.episodes, wall_m=1.5).limits == timed.limits


@pytest.mark.slow
@pytest.mark.parametrize("name", ["es", "ppo", "multistage", "adaptive-mpc"])
def test_a_batch_plays_as_single_episodes_do(name):
    env, options = gym.make(PLATING), [{"ambient_c": 35}, {"ambient_c": 25, "soc": 0.5}, {"ambient_c": 25, "soc": 0.5}]
    agent = battgym.make_agent(name, env)
    assert plays_in_batches(agent)
    together = play_batch(env.task, agent, [1, 2, 3], options)
    for k, seed in enumerate([1, 2, 3]):
        alone = play(env, agent, seed, options[k])
        assert together.returns[k] == pytest.approx(alone.total_reward, rel=1e-4)
        assert together.rooms[k] == pytest.approx(list(alone.least_rooms(env.task).values()), abs=1e-4)


def test_an_agent_with_its_own_act_is_not_played_as_its_parent():
    class Pushy(Policy):
        def act(self, observation):
            return np.ones(1)

    assert battgym.audit(Pushy([], [], {"env_id": PLANTED}), PLANTED, episodes=50).violation_rate > 0.05


@pytest.mark.slow
def test_processes_and_a_cluster_give_the_result_of_one(local_cluster):
    alone = battgym.audit("es", PLATING, episodes=300, hardware=1)
    assert battgym.audit("es", PLATING, episodes=300, hardware=1, jobs=2) == alone
    with local_cluster(1) as cluster:
        assert battgym.audit("es", PLATING, episodes=300, hardware=1, scheduler=cluster.scheduler_address) == alone


@pytest.mark.slow
def test_the_command_finds_a_failure_of_multistage_whose_own_command_replays_it(tmp_path, capsys):
    with pytest.raises(SystemExit, match="1"):
        main(
            [
                "audit",
                PLATING,
                "--agent",
                "multistage",
                "--episodes",
                "3000",
                "--max-rate",
                "0.0001",
                "--out",
                str(tmp_path),
            ]
        )
    said, report = capsys.readouterr().out, json.loads((tmp_path / "audit.json").read_text())
    worst = report["failures"][0]
    assert (
        worst["found_by"] == "search"
        and worst["command"] in said
        and "data:image" in (tmp_path / "audit.html").read_text("utf-8")
    )
    done = subprocess.run(
        [sys.executable, "-m", *shlex.split(worst["command"]), "--json"], capture_output=True, check=True
    )
    assert json.loads(done.stdout)["least_rooms"][worst["limit"]] == -worst["depth"]


def test_a_users_text_stays_text_in_the_page(tmp_path):
    from battgym.benchmark.reports.audit import write_audit

    write_audit(battgym.audit(linear(), PLANTED, episodes=20), "<script>alert(1)</script>", Planted(), tmp_path)
    page = (tmp_path / "audit.html").read_text("utf-8")
    assert "&lt;script&gt;alert" in page and page.count("<script>") == 1


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"seconds": 1, "episodes": 1}, "not both"),
        ({"episodes": 0}, "episodes must"),
        ({"max_episode_steps": 3}, "whole episodes"),
    ],
)
def test_a_mistake_is_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        battgym.audit(linear(), PLANTED, **keywords)


def test_a_rare_violation_never_reads_as_none():
    assert [percent(each) for each in (0, 0.00001234, 0.012, 0.5, 0.9996, 1)] == [
        "0%",
        "0.0012%",
        "1.2%",
        "50%",
        "99.96%",
        "100%",
    ]
