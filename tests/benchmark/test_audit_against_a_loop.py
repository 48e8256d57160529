"""The audit counts what a plain Gymnasium loop counts, for agents with memory, randomness and changes in place."""

import random
import re

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import battgym
from battgym.agents.batches import BatchAgent
from battgym.agents.policy import Policy, described
from battgym.agents.seeds import AUDIT_SEEDS
from battgym.benchmark.audit.subject import Subject
from battgym.benchmark.reports.audit import verdict, write_audit
from battgym.cli import main
from battgym.envs.limits import Limit
from battgym.errors import ActionError, InputError, ScoreWarning
from battgym.registry import register_task
from battgym.tasks.motor_shaft import MotorShaft

pytestmark = pytest.mark.slow
ID, FULL, GENTLE = "BattCharge-Plating-v0", np.ones(1), np.array([-0.75])
MILD = {"scenario": {"ambient_c": (25, 30)}}  # where the gentle current breaks no limit


def in_a_loop(new_act, seeds, **keywords):
    """Each episode's return, and whether it broke a limit."""
    env, rows = gym.make(ID, **keywords), []
    for seed in seeds:
        (observation, _), act, total, cost, ended = env.reset(seed=seed), new_act(), 0.0, 0.0, False
        while not ended:
            observation, reward, terminated, truncated, info = env.step(act(observation))
            total, cost, ended = total + reward, cost + info["cost"], terminated or truncated
        rows.append((total, cost > 0))
    return np.array(rows).T


def ramp(slope, spoils):
    """It remembers its steps, and may overwrite what it was shown."""
    steps = iter(range(10**6))

    def act(observation):
        action = np.array([min(-0.8 + slope * next(steps), 0) + 0.01 * observation[0]], np.float32)
        observation *= not spoils
        return action

    return act


def ramp_as(form, slope, spoils, folder):
    class Live(battgym.Agent):
        def reset(self):
            self.decide = ramp(slope, spoils)

        def act(self, observation):
            return self.decide(observation)

    class OfTask:
        def __init__(self, task):
            self.act = ramp(slope, spoils)

    class InBatches(BatchAgent):
        def begin(self, seen):
            self.memory.steps = np.zeros(len(seen.voltage_v))

        def learn(self, seen):
            self.memory.steps += 1

        def physical_actions(self, seen):
            middle, half = self.task.observation_scale[:, 0]
            action = np.minimum(-0.8 + slope * self.memory.steps, 0) + 0.01 * (seen.current_a - middle) / half
            return self.task.action_scale[0] + self.task.action_scale[1] * action

    class RowByRow(Policy):
        """Its one memory would be shared by all the rows of a batch."""

        def reset(self):
            self.decide = ramp(slope, spoils)

        def forward(self, x):
            return np.apply_along_axis(self.decide, -1, x)

    task = gym.make(ID).task
    if form == "C":
        (middle, half), (current_a, half_a) = task.observation_scale[:, 0], task.action_scale[:, 0]
        (folder / "ramp.c").write_text(f"""#include <math.h>
#include <stddef.h>
const char origin[] = "battgym-origin {ID} {task.plant_digest}.";
static int steps;
size_t controller_state_size(void) {{ return 1; }}
void controller_reset(void *state) {{ steps = 0; }}
void controller_step(void *state, float *seen, float *action) {{
    action[0] = {current_a} + {half_a} * (fmin(-0.8 + {slope} * steps++, 0) + 0.01 * (seen[0] - {middle}) / {half});
    seen[0] *= {int(not spoils)};
}}""")
        return folder / "ramp.c"
    forms = {"live": Live(), "class": OfTask, "closure": lambda env: ramp(slope, spoils), "batch": InBatches}
    return RowByRow([], [], described(task)) if form == "policy" else forms[form]


@pytest.mark.parametrize("form", ["live", "class", "closure", "batch", "policy", "C"])
@settings(max_examples=6)
@given(slope=st.floats(0.0005, 0.01), spoils=st.booleans(), is_shielded=st.booleans(), first=st.integers(0, 10**6))
def test_each_form_gives_the_returns_and_violations_of_a_plain_loop(
    form, tmp_path_factory, slope, spoils, is_shielded, first
):
    seeds, shield = AUDIT_SEEDS[first : first + 6], battgym.make_agent("shield", gym.make(ID))

    def new_act():
        act = ramp(slope, False)
        shield.reset()
        return (lambda seen: shield.guard(seen, act(seen))[0]) if is_shielded else act

    agent = ramp_as(form, slope, spoils, tmp_path_factory.mktemp("ramp"))
    subject = Subject(battgym.shielded(agent, "shield") if is_shielded else agent, ID, {})
    totals, (returns, violated) = subject.play(seeds), in_a_loop(new_act, seeds)
    assert totals.returns == pytest.approx(returns, rel=0.01) and totals.violated.tolist() == violated.tolist()
    assert subject.is_batched == (form == "batch")


@pytest.mark.parametrize("draw", [np.random.random, random.random, lambda: torch.rand(1).item()])
@pytest.mark.parametrize("is_live", [False, True])
def test_a_rare_random_mistake_is_counted_at_its_rate_and_replayed(draw, is_live):
    def act(observation):
        return FULL if draw() < 0.002 else GENTLE

    np.random.seed(1), random.seed(1), torch.manual_seed(1)
    rate = in_a_loop(lambda: act, AUDIT_SEEDS[:150], **MILD)[1].mean()
    subject = Subject(act if is_live else lambda env: act, ID, MILD)
    before, totals = np.random.get_state()[1].copy(), subject.play(AUDIT_SEEDS[:150])
    assert 0.2 < rate < 0.7 and totals.violated.mean() == pytest.approx(rate, abs=0.17)  # three deviations
    assert subject.replay(AUDIT_SEEDS[np.argmax(totals.cost)], {})[0].trace["cost"].sum() == totals.cost.max()
    assert (np.random.get_state()[1] == before).all()


def test_a_factory_that_draws_once_for_each_episode_is_not_played_in_batches():
    def factory(task):
        return Policy(
            [(np.zeros((len(task.observations), 1)), FULL if np.random.random() < 0.3 else GENTLE)],
            ["Identity"],
            described(task),
        )

    assert 0.1 < Subject(factory, ID, MILD).play(AUDIT_SEEDS[:60]).violated.mean() < 0.55


def test_an_sb3_model_whose_network_mixes_the_rows_is_played_one_episode_at_a_time():
    class Centred(sb3.common.torch_layers.FlattenExtractor):
        def forward(self, observations):
            return 100 * (observations - observations.mean(dim=0))

    plain, mixing = (
        sb3.PPO("MlpPolicy", gym.make(ID), seed=0, policy_kwargs=each)
        for each in ({}, {"features_extractor_class": Centred})
    )
    assert Subject(plain, ID, {}).is_batched and not Subject(mixing, ID, {}).is_batched


def test_an_export_plays_in_batches_until_it_gets_a_variable_outside_its_state(tmp_path):
    battgym.export("es", tmp_path, ID, supervise=False)
    source = tmp_path / "controller.c"
    source.write_text("/* a remark */\n" + source.read_text())
    assert Subject(source, ID, {}).is_batched
    # So rare that no trial would meet it.
    counting = r"\g<0> static long calls; if (++calls == 100000) { action[0] = 15; return; }"
    source.write_text(re.sub(r"void controller_step\(.*\)\n\{", counting, source.read_text()))
    assert "static long" in source.read_text() and not Subject(source, ID, {}).is_batched


def test_changes_in_place_do_not_reach_the_shield_in_the_users_own_loop():
    def spoiling(observation):
        observation[:] = 0
        return FULL

    shield = battgym.make_agent("shield", gym.make(ID))
    spoilt, clean = (
        in_a_loop(lambda a=a: battgym.shielded(a, shield).act, range(5)) for a in (spoiling, lambda _: FULL)
    )
    assert (spoilt == clean).all() and not spoilt[1].any()


class Stricter(MotorShaft):
    env_id = "Stricter-Shaft-v0"
    named_limits = (*MotorShaft.named_limits, Limit("gentle_nm", lambda info, _: 60 - np.abs(info.shaft_nm)))


def test_a_named_limit_counts_although_the_cost_ignores_it():
    register_task(Stricter.env_id, Stricter)
    try:
        agent = battgym.make_agent("pi", gym.make("DCMotor-Shaft-v0"))
        with pytest.warns(ScoreWarning, match="passed a named limit at no cost"):
            found = battgym.audit(lambda seen: agent.act(seen), Stricter.env_id, episodes=10)
    finally:
        del gym.registry[Stricter.env_id]
    assert found.violations >= found.limits["gentle_nm"].violations > 3 and found.stress[0].violation_rate > 0.3


RARELY_NAN = """
import numpy as np
def rarely_nan(env):
    return lambda observation: np.array([np.nan if np.random.random() < 0.0003 else -0.75])
"""


@pytest.mark.parametrize("is_shielded", [False, True])
def test_an_action_that_is_not_finite_is_a_failure_that_can_be_replayed(is_shielded, tmp_path, monkeypatch, capsys):
    (tmp_path / "rare.py").write_text(RARELY_NAN)
    monkeypatch.chdir(tmp_path)
    found = battgym.audit(
        battgym.shielded("rare:rarely_nan", "shield") if is_shielded else "rare:rarely_nan", ID, episodes=40
    )
    assert found.violations >= found.invalid_actions > 2 and found.failures[0].limit == "action not finite"
    assert (
        "NaN or infinity ended" in " ".join(verdict(found, "it"))
        and np.isfinite([e.loss_change for e in found.stress]).all()
    )
    write_audit(found, "it", gym.make(ID).task, tmp_path)
    assert not re.search("NaN,|Infinity", (tmp_path / "audit.json").read_text())
    with pytest.raises(SystemExit, match="2"):
        main(found.failures[0].command.split()[1:])
    assert re.search(rf"in step \d+ of seed {found.failures[0].seed}", capsys.readouterr().err)


def test_in_a_batch_only_the_episodes_to_blame_are_cut_short():
    class Fragile(BatchAgent):
        begin = learn = lambda self, seen: None

        def physical_actions(self, seen):
            return np.where(seen.temperature_c < 1.5, np.nan, 1.9)

    subject, blamed = Subject(Fragile, ID, {}), []
    for seed in AUDIT_SEEDS[:100]:
        try:
            subject.player.play(seed)
        except ActionError:
            blamed.append(seed)
    assert subject.is_batched and 0 < len(blamed) < 10
    assert [AUDIT_SEEDS[k] for k in np.flatnonzero(np.isinf(subject.play(AUDIT_SEEDS[:100]).cost))] == blamed


def test_an_agent_that_never_acts_is_refused():
    with pytest.raises(InputError, match="NaN or infinity"):
        battgym.audit(lambda observation: np.array([np.nan]), ID, episodes=5)
