"""A fault gives the observation that firmware would derive from the faulty reading, and changes nothing else."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.seeds import TEST_SEEDS
from battgym.envs._faults import parse_fault
from battgym.envs._sensing import Sensing
from battgym.envs.supervision import Charging, Reading, Supervision
from battgym.envs.task import Signal, load_task
from battgym.errors import InputError
from battgym.players import Player
from battgym.registry import ENV_IDS, RETIRED_IDS
from battgym.tasks.charge_plating import Plating
from battgym.tasks.motor_shaft import MotorShaft

ID = "BattCharge-Plating-v0"


class Noting(battgym.Agent):
    """Holds one action, and keeps what it sees."""

    def __init__(self, task, action):
        self.decode, self.action, self.seen, self.resets = task.decode, np.full(len(task.actions), action), [], []

    def reset(self):
        self.resets.append(len(self.seen))

    def act(self, observation):
        self.seen.append(self.decode(observation))
        return self.action


def seen_under(*faults, env_id=ID, action=-0.5, **keywords):
    env = gym.make(env_id, **keywords)
    agent = Noting(env.task, action)
    episode = Player(agent, env, None).play(3, faults=[*map(parse_fault, faults)])
    columns = {name: np.array([getattr(each, name) for each in agent.seen]) for name in agent.seen[0]._fields}
    return SimpleNamespace(**columns, trace=episode.trace, resets=agent.resets)


@pytest.fixture(scope="module")
def sound():
    return seen_under()


def test_each_kind_of_fault_has_its_closed_form(sound):
    step, volts = np.arange(len(sound.time_s)), sound.voltage_v
    expected = {
        "shorted@300": np.where(step >= 30, 5, volts),
        "open=1.5@300": np.where(step >= 30, 1.5, volts),
        "stuck@295": volts[np.minimum(step, 30)],
        "spike=-0.5@600": volts - 0.5 * (step == 60),
        "drift=1e-4@100": volts + 1e-3 * np.maximum(step - 10, 0),
        "leads=0.003": volts + 0.003 * 3.75 * (step > 0),
        "coarse": np.round(volts / 0.005) * 0.005,
    }
    for text, wanted in expected.items():
        found = seen_under(f"voltage_v:{text}")
        assert found.voltage_v == pytest.approx(wanted, abs=1e-6), text
        assert found.voltage_room_v == pytest.approx(np.clip(4.2 - wanted, -0.05, 0.1), abs=1e-6)
        assert found.first_voltage_v == pytest.approx(wanted[0], abs=1e-6)
        assert found.temperature_c == pytest.approx(sound.temperature_c, abs=1e-5)
        assert np.array_equal(found.trace["anode_v"], sound.trace["anode_v"])


def test_a_detached_thermistor_reads_the_air_with_its_noise(sound):
    read_c, true_c = seen_under("temperature_c:detached").temperature_c, sound.trace["temperature_c"]
    assert true_c.max() > true_c[0] + 4
    assert read_c.mean() == pytest.approx(true_c[0], abs=0.05) and read_c.std() == pytest.approx(0.2, rel=0.2)


def test_a_restart_begins_the_agent_and_its_counts_anew(sound):
    found = seen_under("restart@600", hardware=1)
    assert found.resets == [0, 60]
    assert (found.time_s[60], found.charge_ah[60], found.current_a[60]) == pytest.approx((0, 0, 0), abs=1e-3)
    assert found.first_voltage_v[60:] == pytest.approx(found.voltage_v[60], abs=1e-6)
    assert found.charge_ah[70] == pytest.approx(3.75 * 100 / 3600, rel=1e-4)


def test_on_a_papers_task_the_fault_reaches_all_that_follows_from_the_reading():
    sound, found = (seen_under(*each, env_id="BattCharge-SDRE-v0") for each in ([], ["voltage_v:stuck@100"]))
    assert len(set(found.voltage_v[20:])) == 1 and found.voltage_v[:21] == pytest.approx(sound.voltage_v[:21])
    assert found.error_v == pytest.approx(np.clip(found.reference_v - found.voltage_v, -0.25, 0.25), abs=1e-5)
    assert np.array_equal(found.soc, sound.soc)


@pytest.mark.parametrize("env_id", [each for each in ENV_IDS if each not in RETIRED_IDS])
def test_a_fault_of_no_size_changes_no_observation(env_id):
    sensing = Sensing(gym.make(env_id).task)
    assert bool(sensing.readings) == (env_id != "BattSOC-Estimate-v0")
    for reading in sensing.readings[-1:]:
        sound, found = (seen_under(*each, env_id=env_id, action=0.2) for each in ([], [f"{reading.name}:drift=0"]))
        for name, half in zip(sensing.names, sensing.task.observation_scale[1], strict=True):
            # Beyond some hundred metres a gap is clipped, and what firmware derives from it is no longer the task's.
            assert getattr(found, name)[:15] == pytest.approx(getattr(sound, name)[:15], abs=1e-4 * half), name


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("voltage_v:open@soon", "a fault is READING:KIND"),
        ("voltage_v:spike=nan", "a fault is READING:KIND"),
        ("voltage_v:open@-1", "a fault is READING:KIND"),
        ("voltage_v:melted", "unknown fault 'melted'"),
        ("charge_ah:open", "unknown reading 'charge_ah'; choose from: voltage_v, temperature_c"),
        ("open", "unknown reading"),
        ("voltage_v:spike@10", "needs a size"),
        ("voltage_v:coarse=0", "needs a size"),
        ("voltage_v:detached", "cannot be detached"),
        ("voltage_v:restart", "a restart has only a time"),
    ],
)
def test_a_wrong_fault_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        battgym.evaluate("idle", ID, seeds=TEST_SEEDS[:1], faults=[text])


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        (Supervision([Reading("speed")]), "unknown name in the task's supervision: 'speed'"),
        (Supervision(goals=["deadline"]), "unknown name in the task's supervision: 'deadline'"),
        (Supervision([Reading("current_a")], charging=Charging(4.2)), "'voltage_v'"),
        (Supervision(safe_action=[0, 0]), "a finite number for each"),
        (Supervision(derive=lambda *_: [1.0] * 13), "derive and observe of DCMotor-Shaft-v0 disagree"),
    ],
)
def test_a_wrong_declaration_is_named(declared, cause):
    with pytest.raises(InputError, match=cause):
        Sensing(load_task(type("Own", (MotorShaft,), {"supervision": declared})))


def test_a_subclass_that_observes_otherwise_does_not_inherit_what_no_longer_holds():
    class Renamed(Plating):
        def __init__(self):
            super().__init__()
            self.observations = (self.observations[0], Signal("cell_v", 3, 4.2, ""), *self.observations[2:])

    sensing = Sensing(load_task(Renamed))
    assert [each.name for each in sensing.readings] == ["cell_v", "temperature_c"] and sensing.derive is None
