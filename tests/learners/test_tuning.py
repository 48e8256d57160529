"""Tuning the gains of classical agents."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.batches import play_batch, side_by_side
from battgym.agents.seeds import FURTHER_SEEDS
from battgym.baselines.task_baselines import gains_for
from battgym.cli import main
from battgym.envs.limits import Limit
from battgym.envs.scenario import Variable
from battgym.envs.task import TERMINATED, Rules, Signal, Task, constants
from battgym.errors import InputError, ScoreWarning
from battgym.learners.tuning.space import Space
from battgym.models.jit import equation
from battgym.players.tuned import Tuning, load_tuning
from battgym.registry import register_task

PLATING, SDRE, DIAL = "BattCharge-Plating-v0", "BattCharge-SDRE-v0", "Dial-v0"


@equation
def start(episode, config, table):
    episode.level = 0.0


@equation
def step(episode, config, table, action):
    episode.level, episode.time_s, episode.status = action[0], 1.0, TERMINATED
    episode.cost = max(episode.level - episode.most, 0.0)
    return 1 + (episode.level - 4) ** 2


@equation
def observe(episode, config, table, out):
    out[0] = episode.level


class Dial(Task):
    """One step, whose loss is least at 4. A hidden limit lies between 2 and 3, so 2.01 breaks it once in a hundred."""

    env_id, scored, rules, info, hidden = DIAL, False, Rules(start, step, observe), ("level", "most"), ()
    variables = (Variable("most", (2, 3), 2.5, (0, 9), "hidden"),)
    observations = actions = (Signal("level", 0, 5, "the dial"),)
    named_limits = (Limit("level", lambda info, _: info.most - info.level),)
    config = constants(penalty=10)


class Setter(battgym.Agent):
    def __init__(self, task, level=0.5, copies=3):
        self.action = task.encode(level)

    def act(self, observation):
        return self.action

    def act_on_all(self, observations):
        return np.tile(self.action, (len(observations), 1))

    def keep(self, running):
        pass


def plain(env, level=0.5):
    if level > 3.5:
        raise ValueError("too high")
    return lambda observation: env.unwrapped.task.encode(level)


@pytest.fixture(autouse=True, scope="module")
def _dial():
    register_task(DIAL, Dial)
    yield
    del gym.registry[DIAL]


@pytest.mark.parametrize(("rate", "first"), [(0.01, 0.5), (0.01, 4), (0.1, 0.5)])
def test_it_finds_the_best_gain_that_keeps_the_rate(rate, first):
    gains = battgym.tune(DIAL, Setter, steps=60_000, violation_rate=rate, start={"level": first}).tuning.gains
    assert 1.97 + rate / 4 < gains["level"] < 2 + rate and gains["copies"] == 3


@pytest.mark.slow
def test_without_a_limit_in_the_way_it_finds_the_least_loss_or_the_agents_own_bound():
    assert battgym.tune(DIAL, Setter, steps=20_000, scenario={"most": 9}).tuning.gains["level"] == pytest.approx(
        4, abs=0.05
    )
    assert 3.4 < battgym.tune(DIAL, plain, steps=400, scenario={"most": 9}).tuning.gains["level"] <= 3.5
    ranged = battgym.tune(DIAL, Setter, steps=20_000, ranges={"level": (-1, 1.5)})
    assert ranged.tuning.gains["level"] == 1.5


def test_a_limit_that_it_cannot_keep_is_warned_of():
    with pytest.warns(UserWarning, match="still broke a limit"):
        battgym.tune(DIAL, Setter, steps=5000, start={"level": 3.0}, ranges={"level": (2.5, 4)})


@pytest.mark.slow
def test_an_interrupted_run_ends_as_an_unbroken_one(tmp_path):
    def stop(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        battgym.tune(DIAL, Setter, steps=30_000, out=tmp_path, on_progress=stop)
    with pytest.raises(InputError, match="holds a run with another settings"):
        battgym.tune(DIAL, Setter, steps=30_000, out=tmp_path, violation_rate=0.2)
    resumed, whole = (battgym.tune(DIAL, Setter, steps=30_000, out=each).tuning for each in (tmp_path, None))
    assert resumed.gains == whole.gains and resumed.about["steps"] == whole.about["steps"]
    assert load_tuning(tmp_path).gains == whole.gains and (tmp_path / "curve.png").exists()


@pytest.mark.parametrize(
    ("agent", "more", "cause"),
    [
        ("es", {}, "is a learner"),
        ("oracle", {}, "unknown agent to tune on .*sdre, pid, cccv"),
        (lambda env: None, {}, "shows no gains"),
        (battgym.Agent(), {}, "a class or function"),
        ("pid", {"start": {"kq": 1.0}}, "unknown setting of pid: 'kq'"),
        ("pid", {"ranges": {"kq": (0, 1)}}, "unknown gain 'kq'"),
        ("pid", {"ranges": {"kp": (2, 1)}}, r"must be \(low, high\)"),
        ("pid", {"ranges": {"kp": (20, 30)}}, "the start of kp must be"),
        ("pid", {"seconds": 1, "steps": 1}, "not both"),
    ],
)
def test_a_mistake_is_named(agent, more, cause):
    with pytest.raises(InputError, match=cause):
        battgym.tune(SDRE, agent, **more)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        *(({"gains": {"kp": each}}, "the gain kp must hold finite") for each in (np.nan, np.inf, "0,5", None, True)),
        ({"gains": {"table": [1.0, np.nan]}}, "the gain table must hold finite"),
        *(({"format_version": each}, "damaged: its format version") for each in ("1", 1.0, 0, None)),
    ],
)
def test_a_spoiled_file_of_gains_is_refused(tmp_path, change, cause):
    start, path = {"kp": 1.0, "table": [1.0, 2.0], "mode": "fast"}, tmp_path / "tuned.json"
    Tuning("pid", start, {"env_id": SDRE, "plants": {}, "settings": {"start": start}}).save(path)
    assert load_tuning(path).gains == start
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        load_tuning(path)


def test_a_table_moves_as_a_whole_first_and_gains_keep_their_sign():
    space = Space({"table": [[1.0, 2.0], [3.0, 4]], "lead": -2.0, "off": 0.0, "count": 3}, None)
    moved = space.gains_at(np.log([2, 1, 1, 1, 3]))
    assert moved == {"table": [[2, 4], [6, 8]], "lead": -6, "off": 0, "count": 3}
    assert np.linalg.matrix_rank(space.patterns) == 5


@pytest.mark.parametrize(
    ("env_id", "name"),
    [
        (PLATING, "cccv"),
        (PLATING, "multistage"),
        *(
            pytest.param("DCMotor-Shaft-v0", name, marks=pytest.mark.slow)
            for name in ("pi", "pi-self-tuning", "narma-l2", "ekf-governor")
        ),
    ],
)
def test_sets_of_gains_play_side_by_side_as_they_do_alone(env_id, name):
    task = gym.make(env_id, scenario={"ambient_c": (25, 40)} if env_id == PLATING else None).task
    space = Space(gains_for(task, name), None)
    points = np.random.default_rng(0).uniform(-0.05, 0.05, (2, len(space.first)))
    agents = [battgym.make_agent(name, task, **space.gains_at(each)) for each in points]
    alone = np.concatenate([play_batch(task, each, [3, 4]).returns for each in agents])
    assert play_batch(task, side_by_side(agents, 2), [3, 4, 3, 4]).returns == pytest.approx(alone, rel=1e-4)
    assert abs(alone[0] / alone[2] - 1) > 1e-3


@pytest.mark.slow
def test_a_classical_agent_warns_of_another_cell_until_it_is_tuned_for_that(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(ScoreWarning, match="tuned for another cell"):
        battgym.evaluate("pid", SDRE, 1, cell="a123")
    assert not battgym.evaluate("pid", SDRE, 1, cell="2rc").warnings
    with pytest.raises(SystemExit, match="0"), warnings.catch_warnings(action="ignore"):
        main(["tune", SDRE, "--agent", "pid", "--steps", "60000", "--set", "cell=a123", "--out", "mine", "--json"])
    gains = json.loads(capsys.readouterr().out)["gains"]
    expected = battgym.evaluate(battgym.make_agent("pid", gym.make(SDRE, cell="a123"), **gains), SDRE, 1, cell="a123")
    assert battgym.evaluate("mine", SDRE, 1, cell="a123").returns == expected.returns
    with pytest.warns(ScoreWarning, match="tuned for another cell"):
        battgym.evaluate("mine", SDRE, 1)
    with pytest.raises(SystemExit, match="0"), warnings.catch_warnings(action="ignore"):  # of the untuned agents
        main(["leaderboard", "--agent", "mine", "--set", "cell=a123", "--episodes", "1", "--json"])
    (task,) = json.loads(capsys.readouterr().out)["tasks"]
    assert [each["score"] for each in task["agents"] if each["agent"] == "mine"] == [pytest.approx(expected.score)]


@pytest.mark.slow
def test_a_users_own_agent_is_tuned_and_found_again_by_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own_p.py").write_text("def make(env, gain=0.3):\n    return lambda obs: gain * obs[6:7] - 0.8\n")
    agent = battgym.tune(SDRE, "own_p:make", steps=30_000, out="mine", violation_rate=0.5)
    before, after = (battgym.evaluate(each, SDRE, 4) for each in ("own_p:make", "mine"))
    assert after.score > 1.3 * before.score and np.array_equal(after.returns, battgym.evaluate(agent, SDRE, 4).returns)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lfp_18650", "nmc_pouch"])
def test_a_bpx_cell_gets_a_safe_charger_in_c(measured, name, tmp_path):
    keywords = {"cell": measured / "bpx" / f"{name}_cell_BPX.json", "hardware": 1}
    agent = battgym.tune(PLATING, "multistage", steps=7_000_000, out=tmp_path / "run", **keywords)
    assert (play_batch(agent.task, agent, FURTHER_SEEDS).cost > 0).mean() <= 0.01
    battgym.export(tmp_path / "run", tmp_path / "firmware")
    assert battgym.evaluate(tmp_path / "firmware" / "controller.c", PLATING, **keywords).safe_score > 0.6
