"""How quickly the learners learn. Run alone, it writes each one's score against time into learning.md.

python leaderboards/learning.py

speed.py takes from here how soon es reaches the scores that ppo had in release 0.1.0.
"""

import time
from pathlib import Path

import battgym
from battgym.benchmark.reports.formats import markdown_table
from battgym.benchmark.reports.sheets import Entry, Sheet, number, sheet_of

# The plain score of ppo on that release's leaderboard, and the steps of each of its runs.
FIRST_PPO = {
    "BattCharge-SDRE-v0": (0.952, 3e6),
    "BattCharge-LQT-v0": (0.981, 3e6),
    "BattCharge-MPC-v0": (0.990, 3e6),
    "EVEnergy-Cycle-v0": (0.944, 3e6),
    "EVEnergy-Thermal-v0": (0.837, 3e6),
    "DCMotor-Speed-v0": (0.771, 4e6),
}
RIVALS = {"BattCharge-Plating-v0": ("shield", "es", "ppo"), "DCMotor-Shaft-v0": ("apg", "es", "ppo")}
_BUDGETS_S = 15, 60
_ROLLOUT_STEPS, _TIMED_ROLLOUTS = 8192, 8


def ppo_s_per_step(env_id: str) -> float:
    """Processor time over whole rollouts and their updates, with no validation, so it is on the low side."""
    clock_s = {}

    def note(done: int, _: int) -> None:
        clock_s[done] = time.process_time()
        if done == (1 + _TIMED_ROLLOUTS) * _ROLLOUT_STEPS:
            raise StopIteration

    try:
        battgym.train(env_id, "ppo", on_progress=note)
    except StopIteration:
        return (clock_s[max(clock_s)] - clock_s[_ROLLOUT_STEPS]) / (_TIMED_ROLLOUTS * _ROLLOUT_STEPS)
    raise RuntimeError(f"ppo's rollouts on {env_id} are not {_ROLLOUT_STEPS} steps long")


def race() -> Sheet:
    rows = []
    for env_id, (score, steps) in FIRST_PPO.items():
        ppo_s = steps * ppo_s_per_step(env_id)
        policy = battgym.train(env_id, "es", seconds=ppo_s / 5, threads=1)
        result = battgym.evaluate(policy, env_id)
        rows.append((score, ppo_s, policy.about["cpu_s"], policy.about["steps"] / 1e6, result.score, result.safe_score))
    styles = {"ppo's score": ".3f", "ppo's time (s)": ".0f", "es's time (s)": ".1f", "Its steps (million)": ".0f"}
    styles |= {"Its score": ".3f", "Its safe score": ".3f"}
    columns = {"Environment": [Entry(env_id) for env_id in FIRST_PPO]}
    columns |= {name: [number(row[k], style) for row in rows] for k, (name, style) in enumerate(styles.items())}
    notes = [
        f"es reached ppo's score on {sum(row[4] >= row[0] for row in rows)} of {len(rows)} tasks. ppo's score is that "
        f"of release 0.1.0, and its time is that of {_TIMED_ROLLOUTS} rollouts and updates here, scaled to that "
        "release's steps."
    ]
    return sheet_of("Learning", "es, from one seed, on a fifth of ppo's processor time; on one thread.", columns, notes)


def against_time() -> Sheet:
    rows = []
    for env_id, algos in RIVALS.items():
        for algo in algos:
            policies = [battgym.train(env_id, algo, seconds=seconds, threads=1) for seconds in _BUDGETS_S]
            scores = [battgym.evaluate(each, env_id).safe_score for each in policies]
            rows.append(
                (env_id, algo, [(each.about["cpu_s"], score) for each, score in zip(policies, scores, strict=True)])
            )
    columns = {"Environment": [Entry(row[0]) for row in rows], "Learner": [Entry(row[1]) for row in rows]}
    for k, seconds in enumerate(_BUDGETS_S):
        columns[f"Safe score after {seconds} s"] = [number(row[2][k][1], ".3f") for row in rows]
        columns[f"Processor time of those {seconds} s"] = [number(row[2][k][0], ".0f") for row in rows]
    notes = [
        "Each figure is one run with its own schedule, scored on the 50 test episodes. Compiling is not counted."
        " Where the processor time falls short of the wall time, the machine was busy."
    ]
    return sheet_of("Score against time", "Each learner from one seed, on one thread.", columns, notes)


if __name__ == "__main__":
    sheet = against_time()
    page = "# Learning\n\n`python leaderboards/learning.py` writes this page.\n\n"
    Path(__file__).with_suffix(".md").write_text(page + markdown_table(sheet).rstrip() + "\n", "utf-8")
