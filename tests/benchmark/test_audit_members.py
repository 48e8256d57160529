"""On an ensemble, the audit says which members fail."""

import json

import gymnasium as gym
import pytest

import battgym
from battgym.agents.episode import play
from battgym.agents.seeds import AUDIT_SEEDS
from battgym.benchmark.reports.audit import audit_json, audit_sheets, verdict

ID, KEYWORDS = "BattCharge-Plating-v0", {"cell": "lg-m50-measured", "scenario": {"ambient_c": 25}}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::battgym.errors.ScoreWarning")]


def test_the_members_rates_are_those_of_a_plain_loop():
    report, env, counted = battgym.audit("multistage", ID, episodes=100, **KEYWORDS), gym.make(ID, **KEYWORDS), {}
    for seed in AUDIT_SEEDS[:100]:
        violated = play(env, battgym.make_agent("multistage", env), seed).violated
        counted.setdefault(int(env.unwrapped.hidden_episode().member), []).append(violated)
    assert {k: (each.episodes, each.violations) for k, each in report.members.items()} == {
        k: (len(each), sum(each)) for k, each in counted.items()
    }
    failing = sum(map(any, counted.values()))
    assert 0 < failing < len(counted)
    assert f"{failing} of the {len(counted)} members" in verdict(report, "multistage")[2]
    assert "Members that fail" in [each.title for each in audit_sheets(report)]
    assert len(json.loads(json.dumps(audit_json(report, "multistage")))["members"]) == len(counted)


def test_one_cell_has_no_members():
    report = battgym.audit("multistage", ID, episodes=16)
    assert not report.members and "member" not in "".join(verdict(report, "multistage"))
