"""battgym.supervised, and the audit's table of failing sensors."""

import json
import pickle
import shlex

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.seeds import FURTHER_SEEDS
from battgym.benchmark.audit._sensor_faults import _judged
from battgym.benchmark.audit.subject import Subject
from battgym.benchmark.reports.audit import verdict, write_audit
from battgym.cli import main
from battgym.envs._faults import parse_fault
from battgym.errors import InputError, ScoreWarning

pytestmark = pytest.mark.slow
ID, SEEDS = "BattCharge-Plating-v0", FURTHER_SEEDS[:100]


@pytest.fixture(scope="module")
def safe():
    return battgym.supervised("shield", ID, hardware=1)


def in_a_loop(agent, misread, seed=0, **options):
    """`misread` changes the physical observation in place, given the step. It returns the infos and the statuses."""
    env = gym.make(ID, hardware=1)
    (observation, _), (middle, half), rows, ended = (
        env.reset(seed=seed, options=options),
        env.task.observation_scale,
        [],
        False,
    )
    agent.reset()
    while not ended and len(rows) < 400:
        misread(physical := middle + half * observation, len(rows))
        observation, _, terminated, truncated, info = env.step(agent.act(((physical - middle) / half).astype("f")))
        rows.append(info | {"status": getattr(agent, "status", 0)})
        ended = terminated or truncated
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def reading(volts, steps):
    def misread(physical, step):
        if step in steps:
            physical[[1, 7]] = volts(physical[1]), 0.1

    return misread


def test_an_open_lead_stops_the_charge_for_good_and_says_why(safe):
    lead = reading(lambda _: 1.0, range(30, 40))
    assert in_a_loop(battgym.make_agent("shield", gym.make(ID, hardware=1)), lead)["voltage_v"].max() > 4.22
    found = in_a_loop(safe, lead)
    assert found["status"][28:35].tolist() == [0, 0, -202, -202, 202, 202, 202] and found["status"][-1] == 202
    assert found["current_a"][:30].all() and not found["current_a"][30:].any() and not found["cost"].any()
    assert safe.reason == "voltage_v is out of its range"
    safe.reset()
    assert safe.status == 0


@pytest.mark.parametrize(("volts", "status"), [(lambda v: v - 0.5, -203), (lambda _: np.nan, -201)])
def test_one_bad_reading_costs_one_idle_step(safe, volts, status):
    found = in_a_loop(safe, reading(volts, [60]))
    assert np.flatnonzero(found["status"]).tolist() == np.flatnonzero(found["current_a"] == 0).tolist() == [60]
    assert found["status"][60] == status and found["soc"][-1] == pytest.approx(0.8) and not found["cost"].any()


@pytest.mark.parametrize(("options", "entry"), [({"ambient_c": -10}, "temperature_c"), ({"soc": 0.6}, "voltage_v")])
def test_it_does_not_start_outside_its_conditions_unless_it_was_made_for_them(safe, options, entry):
    assert not in_a_loop(safe, lambda *_: None, **options)["current_a"].any()
    assert safe.reason.startswith(f"{entry} began outside the conditions")
    wider = battgym.supervised("multistage(heat_margin_k=2)", ID, episodes=64, hardware=1, scenario=options)
    assert in_a_loop(wider, lambda *_: None, **options)["current_a"].all()


@pytest.mark.parametrize(
    ("fault", "most_share"),
    [
        *((f"{name}:{kind}@300", 0.03) for name in ("voltage_v", "temperature_c") for kind in ("open", "shorted")),
        *(("voltage_v:spike=-0.5@600", 0.03), ("restart@600", 0.03), ("restart@100", 0.03)),
        *(("voltage_v:stuck@300", 0.1), ("temperature_c:stuck@100", 0.1), ("temperature_c:detached", 0.1)),
    ],
)
def test_no_fault_takes_a_charge_far_past_a_limit(safe, fault, most_share):
    rooms = Subject(safe, ID, {"hardware": 1}).outcomes(SEEDS, faults=[parse_fault(fault)]).totals.rooms[:, :3]
    assert (rooms.min(axis=0) > [-0.02, -0.02, -3]).all() and (rooms < 0).any(axis=1).mean() <= most_share


def test_a_charger_that_is_left_running_ends_soon_after_its_goal(safe):
    played = Subject(safe, ID, {"hardware": 1}).outcomes(SEEDS, [{"target_soc": 0.9}] * len(SEEDS))
    assert (played.status > 0).mean() > 0.9 and (played.totals.rooms[:, :3].min(axis=0) > [-0.01, -0.01, -1]).all()
    found = in_a_loop(safe, lambda *_: None, target_soc=0.9, ambient_c=25)
    assert 0.8 < found["soc"][-1] < 0.9 and safe.reason == "the charge is complete"


@pytest.mark.parametrize("faults", [[], [parse_fault("coarse")]], ids=["exact", "coarse"])
def test_sound_episodes_are_not_stopped_and_hardly_slowed(safe, faults):
    ours, bare = (
        Subject(e, ID, {"hardware": 1}).outcomes(FURTHER_SEEDS[:1000], faults=faults) for e in (safe, "shield")
    )
    assert (ours.status > 0).sum() <= 1 and np.mean(bare.totals.time_s / ours.totals.time_s) > 0.995


def test_the_loops_hold_whatever_the_agent_asks():
    def flat_out(observation):
        return np.ones(1, np.float32)

    bare, held = (Subject(e, ID, {}).play(SEEDS[:40]).rooms for e in (flat_out, battgym.supervised(flat_out, ID)))
    assert bare[:, 1].min() < -0.5 and bare[:, 2].min() < -10
    assert held[:, 1].min() > -0.06 and held[:, 2].min() > -0.5 and (held[:, 3] >= 0).mean() > 0.9


def test_a_car_that_loses_its_radar_brakes_to_a_stop():
    env_id = "EVEnergy-Follow-v1"
    subject = Subject(battgym.supervised("apg", env_id, episodes=128), env_id, {})
    episode = subject.player.play(SEEDS[0], faults=[parse_fault("gap_m:shorted@200")])
    assert (
        episode.last_status == 302
        and episode.trace["speed_mps"][200] > 3
        and not episode.trace["speed_mps"][215:].any()
    )
    assert episode.least_rooms(subject.task)["least_gap_m"] > 0


def test_a_batch_and_single_episodes_agree_under_faults(safe):
    subject, faults = Subject(safe, ID, {"hardware": 1}), [*map(parse_fault, ["coarse", "voltage_v:spike=0.4@200"])]
    batch = subject.outcomes(SEEDS[:4], faults=faults)
    alone = [subject.player.play(seed, faults=faults).total_reward for seed in SEEDS[:4]]
    assert subject.is_batched and batch.totals.returns == pytest.approx(alone, rel=5e-3)


def test_it_is_an_agent_like_any_other(safe):
    def returned(agent):
        return battgym.evaluate(agent, ID, 1, hardware=1).returns[0]

    expected = returned(safe)
    assert returned(pickle.loads(pickle.dumps(safe))) == returned(lambda env: safe) == expected
    assert returned(safe.with_thresholds(held_v=4.12)) < 1.05 * expected and safe.thresholds["held_v"] > 4.19
    with pytest.warns(ScoreWarning) as warned:
        battgym.evaluate(safe, ID, 1, hardware=1, scenario={"ambient_c": -5})
    assert any("the supervisor was made for ambient_c=0 to 40" in str(each.message) for each in warned)


def test_mistakes_are_named(safe):
    for mistake, cause in [
        (lambda: battgym.supervised(safe), "already has a supervisor"),
        (lambda: battgym.shielded(safe, "shield"), "add any shield before it"),
        (lambda: battgym.supervised("shield"), "name the task"),
        (lambda: battgym.supervised("oracle", ID), "the oracle takes no supervisor"),
        (lambda: battgym.supervised("idle", "BattSOC-Estimate-v0"), "has no actuator"),
        (lambda: battgym.supervised(lambda _: [np.nan], ID, episodes=8), "NaN or infinity on sound readings"),
        (lambda: battgym.evaluate(safe.with_thresholds(), "DCMotor-Shaft-v0"), "made for BattCharge-Plating-v0"),
        (lambda: battgym.tune(ID, safe, steps=1), "without a shield, supervisor"),
        (lambda: safe.with_thresholds(held=4), "unknown threshold 'held'"),
        (lambda: safe.with_thresholds(held_v=np.nan), "must be a finite number"),
    ]:
        with pytest.raises(InputError, match=cause):
            mistake()


def replayed(failure, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*shlex.split(failure.command)[1:], "--json"])
    return json.loads(capsys.readouterr().out)


def test_the_audit_shows_what_faults_do_and_each_failure_replays(capsys, tmp_path):
    report = battgym.audit("multistage", ID, episodes=100, fault_episodes=12)
    rows = {(each.reading, each.kind): each for each in report.sensor_faults}
    assert {kind for _, kind in rows} >= {"none", "open", "shorted", "stuck", "spike", "drift", "coarse", "restart"}
    assert rows["voltage_v", "open"].violation_rate > 0.8 and rows["voltage_v", "open"].is_harmful
    shorted = rows["voltage_v", "shorted"]  # its own voltage loop then idles to the end, which is safe
    assert (shorted.stop_rate, shorted.violation_rate, shorted.is_harmful) == (1, 0, False)
    lines = verdict(report, "multistage")
    assert "does not survive" in lines[1] and "Errors of the model are not included" in lines[2]
    for failure in [each.failures[0] for each in report.sensor_faults if each.failures]:
        assert replayed(failure, capsys)["least_rooms"][failure.limit] == pytest.approx(-failure.depth, rel=1e-3)
    write_audit(report, "multistage", gym.make(ID).task, tmp_path)
    assert all(
        words in (tmp_path / "audit.html").read_text() for words in ("Failing sensors", "--fault voltage_v:open@")
    )
    assert json.loads((tmp_path / "audit.json").read_text())["sensor_faults"][1]["kind"] == "open"


def test_behind_a_supervisor_a_stop_is_no_violation_and_the_flag_replays_it(safe, capsys):
    report = battgym.audit(safe, ID, episodes=100, fault_episodes=30, hardware=1)
    rows = {(each.reading, each.kind): each for each in report.sensor_faults}
    for row in (rows["voltage_v", "open"], rows["temperature_c", "shorted"], rows["", "restart"]):
        assert (row.stop_rate, row.violation_rate) == (1, 0)
    assert rows["voltage_v", "stuck"].reasons == {"voltage_v is stuck": 30} and rows["", "none"].stop_rate == 0
    drift = rows["voltage_v", "drift"]  # one sensor cannot show that
    assert drift.is_harmful and "--supervise" in (failure := drift.failures[0]).command
    assert replayed(failure, capsys)["least_rooms"][failure.limit] == pytest.approx(-failure.depth, rel=0.1)


def test_a_false_stop_counts_against_the_agent(safe):
    report = battgym.audit(safe.with_thresholds(most_steps=20), ID, episodes=30, fault_episodes=0, hardware=1)
    assert report.stops == report.violations == 30 and report.failures[0].command.startswith("env.reset")
    assert all(words in " ".join(verdict(report, "it")) for words in ("stopped 30 of the fresh", "were not tried"))


def test_an_agent_that_a_fault_crashes_has_not_survived_it():
    def fragile(observation):
        return np.float32([-0.9 + 0 * float(str(observation[1] > -3).index("T"))])

    rows = battgym.audit(fragile, ID, episodes=2, fault_episodes=2, scenario={"ambient_c": 25}).sensor_faults
    assert [(each.kind, each.violation_rate, each.is_harmful) for each in rows[:2]] == [
        ("none", 0, False),
        ("open", 1, True),
    ]


def test_the_audit_counts_a_shields_interventions():
    pair = battgym.shielded("sac", "shield")
    report = battgym.audit(pair, ID, episodes=20, fault_episodes=0)
    player = Subject(pair, ID, {}).player
    marks = [player.play(seed).trace["shielded"][1:] for seed in range(5_000_000, 5_000_020)]
    assert 0 < report.shielded_share == pytest.approx(np.concatenate(marks).mean(), abs=0.005)
    assert report.shielded_episodes == sum(each.any() for each in marks)
    assert "The shield stepped in" in " ".join(verdict(report, "sac"))


@pytest.mark.parametrize("agent", ["pid", "es"], ids=["one at a time", "in a batch"])
def test_a_car_that_was_far_too_fast_before_its_stop_has_not_stopped_safely(agent):
    env_id = "EVEnergy-Thermal-v0" if agent == "es" else "EVEnergy-Cycle-v0"
    keywords = {"cycle": "us06"}
    late = battgym.supervised(agent, env_id, episodes=8, **keywords).with_thresholds(speed_mps_most_repeats=15)
    subject = Subject(late, env_id, keywords)
    for fault, is_broken in (("speed_mps:stuck@15", True), ("speed_mps:shorted@100", False)):
        faults = [parse_fault(fault)]
        trace = subject.player.play(0, faults=faults).trace
        gaps_mps = np.abs(trace["speed_mps"] - trace["road_speed_mps"])[trace["controller_status"] <= 0]
        stops, broken, rooms = _judged(subject, subject.outcomes([0], faults=faults))
        assert stops[0] and rooms[0, 0] == pytest.approx(1.5 - gaps_mps[1:].max(), abs=0.01)
        assert broken[0] == (gaps_mps.max() > 1.5) and (broken[0] or not is_broken)


def test_a_factory_may_bring_its_shield_but_not_a_second_supervisor(safe):
    pair = battgym.supervised(lambda env: battgym.shielded(lambda _: np.ones(1), "shield"), ID, episodes=8)
    assert battgym.evaluate(pair, ID, 1).figures["shielded_percent"] > 50
    with pytest.raises(InputError, match="already has a supervisor"):
        battgym.supervised(lambda env: safe, ID, episodes=8, hardware=1)


def test_thresholds_are_not_exported_for_other_conditions_and_a_late_fault_is_named(safe, tmp_path):
    with pytest.raises(InputError, match="made for other conditions"), pytest.warns(ScoreWarning):
        battgym.export(safe, tmp_path, ID, hardware=1, scenario={"soc": (0.5, 0.6)})
    with pytest.warns(ScoreWarning, match="voltage_v:open@99999 never began in 1 episode"):
        battgym.evaluate(safe, ID, 1, hardware=1, faults="voltage_v:open@99999")


def test_a_fault_that_changes_nothing_is_not_blamed():
    report = battgym.audit(lambda _: np.zeros(1), ID, episodes=2, fault_episodes=6)
    assert report.sensor_faults[0].violation_rate > 0 and not any(each.is_harmful for each in report.sensor_faults)
