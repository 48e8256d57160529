"""Every form of agent in every use. Each pair either plays as the plain agent does, or is refused with its reason."""

import json
import pickle
import sys
from functools import cache
from pathlib import Path

import gymnasium as gym
import pytest
import stable_baselines3 as sb3

import battgym
from battgym import AgentSpec
from battgym.agents.batches import play_batch
from battgym.agents.seeds import AUDIT_SEEDS, TEST_SEEDS
from battgym.benchmark.runner import run_benchmark
from battgym.cli import main
from battgym.errors import InputError
from battgym.learners.apg.imitation import Teacher
from battgym.learners.settings import tuned_settings
from battgym.learners.shield import ShieldLearner

pytestmark = pytest.mark.slow
ID = "BattCharge-Plating-v0"
MODULE = """
import numpy as np
from battgym.agents.batches import BatchAgent

class OfTask(BatchAgent):
    def __init__(self, task, current_a=3.0):
        super().__init__(task)
        self.current_a = current_a
    begin = learn = lambda self, seen: None
    def physical_actions(self, seen):
        return np.full(len(seen.voltage_v), self.current_a)

class OfEnv:
    def __init__(self, env, current_a=3.0):
        self.action = env.unwrapped.task.encode(current_a)
    def act(self, observation):
        return self.action

def of_task(task, current_a=3.0):
    return lambda observation: task.encode(current_a)

def of_env(env, current_a=3.0):
    return of_task(env.unwrapped.task, current_a)
"""
TEXTS = {
    "name": "cccv",
    "name with gains": "es(training_seed=1)",
    "class of task": "forms:OfTask",
    "class of env": "forms:OfEnv",
    "factory of task": "forms:of_task",
    "factory of env, with gains": "forms:of_env(current_a=2.5)",
    "folder of train": "./trained",
    "folder of tune": "./tuned",
    "folder of tune, of a factory": "./tuned-factory",
    "SB3 file": "model.zip",
    "C": "exported/controller.c",
    "ONNX": "exported/controller.onnx",
}
FORMS = [*TEXTS, "live class", "live SB3 model"]
ONE_AT_A_TIME = {"class of env", "factory of task", "factory of env, with gains", "folder of tune, of a factory"}
every_form = pytest.mark.parametrize("form", FORMS)
alone_and_shielded = pytest.mark.parametrize("shield", [None, "shield"], ids=["alone", "shielded"])


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path := tmp_path_factory.mktemp("forms"))
        (path / "forms.py").write_text(MODULE)
        battgym.train(ID, "es", steps=300_000, out="trained")
        with pytest.warns(UserWarning, match="first round|still broke"):
            battgym.tune(ID, "multistage", steps=1, out="tuned")
            battgym.tune(ID, "forms:of_env", steps=1, out="tuned-factory")
        sb3.PPO("MlpPolicy", gym.make(ID), seed=0).save("model.zip")
        battgym.export("es", "exported", ID, supervise=False)
        yield
        sys.modules.pop("forms")


def given(form, shield=None):
    live = {"live class": lambda: sys.modules["forms"].OfTask, "live SB3 model": lambda: sb3.PPO.load("model.zip")}
    agent = TEXTS.get(form) or live[form]()
    return battgym.shielded(agent, shield) if shield else agent


def by_hand(form, env):
    """What each form stands for, made without AgentSpec or Player."""
    from battgym.agents.policy import load_policy

    if "SB3" in form:
        model = sb3.PPO.load("model.zip")
        return lambda observation: model.predict(observation, deterministic=True)[0]
    if "class" in form or "factory" in form:
        tuned_a = json.loads(Path("tuned-factory/tuned.json").read_text())["gains"]["current_a"]
        return lambda _: env.task.encode(2.5 if "gains" in form else tuned_a if "tune" in form else 3.0)
    if form == "folder of train":
        return load_policy("trained").act
    gains = json.loads(Path("tuned/tuned.json").read_text())["gains"]
    name, gains = {
        "name": ("cccv", {}),
        "name with gains": ("es", {"training_seed": 1}),
        "folder of tune": ("multistage", gains),
    }.get(form, ("es", {}))
    return battgym.make_agent(name, env, **gains).act


def loop(env, act, seed):
    (observation, _), total, violated, ended = env.reset(seed=seed), 0.0, False, False
    while not ended:
        observation, reward, terminated, truncated, info = env.step(act(observation))
        total, violated, ended = total + reward, violated or info["cost"] > 0, terminated or truncated
    return total, violated


@cache
def expected(form, shield, seed=TEST_SEEDS[0]):
    env = gym.make(ID)
    act, guard = by_hand(form, env), battgym.make_agent("shield", env).guard
    total, violated = loop(env, (lambda seen: guard(seen, act(seen))[0]) if shield else act, seed)
    return pytest.approx(total, rel=2e-3), violated


def flags(form, shield):
    return AgentSpec.of(given(form, shield), ID).flags()


@every_form
@alone_and_shielded
def test_evaluate(form, shield):
    assert battgym.evaluate(given(form, shield), ID, episodes=1).returns[0] == expected(form, shield)[0]


@pytest.mark.parametrize("form", TEXTS)
@alone_and_shielded
def test_run_takes_the_flags_that_a_spec_writes(form, shield, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["run", ID, *flags(form, shield), "--json"])
    assert json.loads(capsys.readouterr().out)["return"] == expected(form, shield)[0]
    spec = AgentSpec.of(given(form, shield), ID)
    assert pickle.loads(pickle.dumps(spec)) == spec


def test_a_live_object_has_no_flags():
    assert flags("live class", None) is None and flags("live SB3 model", "shield") is None


@alone_and_shielded
def test_leaderboard(shield):
    (contest,) = run_benchmark({ID: {}}, list(TEXTS.values()), episodes=1, shield=shield)
    assert not contest.failures
    for form, text in TEXTS.items():
        name = text + "+shield" * (bool(shield) and form == "name")
        assert contest.runs(name)[0][0].total_reward == expected(form, shield)[0], form


@every_form
@alone_and_shielded
def test_audit(form, shield):
    from battgym.benchmark.audit.subject import Subject

    subject = Subject(given(form, shield), ID, {})
    totals = subject.play(AUDIT_SEEDS[:2])
    assert subject.is_batched == (form not in ONE_AT_A_TIME)
    assert (totals.returns[1], totals.violated[1]) == expected(form, shield, AUDIT_SEEDS[1])


@every_form
@alone_and_shielded
@pytest.mark.filterwarnings("ignore:the time ran out|.*still broke")
def test_tune(form, shield):
    reason = "without a shield" if shield else "is a learner" if form == "name with gains" else "takes an agent's name"
    if shield or not (form == "name" or "class" in form or form.startswith("factory")):
        with pytest.raises(InputError, match=reason):
            battgym.tune(ID, given(form, shield), steps=1)
        return
    tuned = battgym.tune(ID, given(form), steps=1)
    env, gains = gym.make(ID), tuned.tuning.gains
    act = battgym.make_agent("cccv", env, **gains).act if form == "name" else sys.modules["forms"].of_env(env, **gains)
    assert battgym.evaluate(tuned, ID, episodes=1).returns[0] == pytest.approx(loop(env, act, TEST_SEEDS[0])[0])
    assert "gains" not in form or tuned.tuning.about["settings"]["start"] == {"current_a": 2.5}


@every_form
@alone_and_shielded
def test_export(form, shield, tmp_path):
    if "class" in form or "factory" in form or form in ("C", "ONNX"):
        with pytest.raises(InputError, match="already exported" if form in ("C", "ONNX") else "has no form in C"):
            battgym.export(given(form, shield), tmp_path, ID, supervise=False)
        return
    battgym.export(given(form, shield), tmp_path, ID, supervise=False)
    assert battgym.evaluate(tmp_path, ID, episodes=1).returns[0] == expected(form, shield)[0]


@every_form
def test_supervised(form, shield="shield"):
    safe = battgym.supervised(given(form, shield), ID, episodes=8)
    loose = safe.with_thresholds(**dict.fromkeys(("held_v", "cut_off_c", "nearly_charged"), 1e9), cold_siemens=1e3)
    assert battgym.evaluate(loose, ID, episodes=1).returns[0] == expected(form, shield)[0]
    stopped = battgym.evaluate(safe, ID, episodes=1, faults=["voltage_v:open@100"])
    assert stopped.figures["minutes"] == 240


@every_form
def test_shielded_in_the_users_own_loop(form):
    env = gym.make(ID)
    pair = battgym.shielded(given(form), battgym.make_agent("shield", env))
    assert [loop(env, pair.act, TEST_SEEDS[0]) for _ in range(2)] == [expected(form, "shield")] * 2
    with pytest.raises(InputError, match="already behind a shield"):
        battgym.shielded(pair, "shield")


@every_form
@alone_and_shielded
@pytest.mark.parametrize("setting", ["teacher", "guards"])
def test_a_learners_other_agent(form, shield, setting):
    task, agent = gym.make(ID).task, given(form, shield)

    def made():
        if setting == "teacher":
            return Teacher(task, agent, None).agent
        return ShieldLearner(ID, "shield", tuned_settings(task, "shield") | {"guards": agent}, {}, 0, 1).agent

    if shield or form.startswith("live") or form in ONE_AT_A_TIME:
        with pytest.raises(
            InputError, match="one episode at a time" if isinstance(agent, str) else "is an agent's name"
        ):
            made()
    else:
        assert play_batch(task, made(), TEST_SEEDS[:1]).returns[0] == expected(form, None)[0]


@pytest.mark.parametrize(
    "text", ["cccv(2)", "cccv(rate_c=)", "cccv(rate_c=os.getcwd())", "cccv(**{})", "cccv(a=1)(b=2)"]
)
def test_gains_are_plain_numbers_with_names(text):
    with pytest.raises(InputError, match="cannot read the gains"):
        AgentSpec.of(text, ID)
