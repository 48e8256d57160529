"""Print the two tables of envs/EVEnergy-Follow-v1.md: what a preview is worth, and what the learned forecast is.

python baselines/study_foresight.py [--episodes N]
"""

import argparse

import numpy as np
from scipy import stats

import battgym
from battgym.agents.episode import play
from battgym.agents.seeds import TEST_SEEDS
from battgym.registry import make_for_scoring
from battgym.tasks.ev_follow import MOVING_MPS

ID = "EVEnergy-Follow-v1"
PREVIEWS_S, AHEAD_S = (0, 2, 5, 10, 20), np.array([1, 3, 5, 10])


def preview_table(episodes: int) -> None:
    # A preview changes nothing but the observation, so the shipped oracle serves for all.
    best, scores = battgym.evaluate("oracle", ID, episodes).returns, []
    for preview_s in PREVIEWS_S:
        env = make_for_scoring(ID, preview_s=preview_s)
        agent = battgym.make_agent("mpc", env)
        played = [play(env, agent, seed) for seed in TEST_SEEDS[:episodes]]
        scores.append(np.mean(best / [each.total_reward for each in played] * [not each.violated for each in played]))
    print("| `preview_s` |", " | ".join(map(str, PREVIEWS_S)), "|")
    print("| Safe score of `mpc` |", " | ".join(f"{score:.3f}" for score in scores), "|\n")


def forecast_errors_mps(name: str, episodes: int) -> np.ndarray:
    """The RMS error of the agent's forecasts, from every second in which the lead moves."""
    env, errors = make_for_scoring(ID), []
    task, agent = env.unwrapped.task, battgym.make_agent(name, env)
    for seed in TEST_SEEDS[:episodes]:
        env.reset(seed=seed)
        steps = [env.step(task.encode(0.0)) for _ in range(int(task.config.duration_s))]
        true_mps = np.array([info["lead_speed_mps"] for *_, info in steps])
        for k in np.flatnonzero(true_mps[: -AHEAD_S[-1]] > MOVING_MPS):
            seen = task.decode(steps[k][0])
            forecast_mps = np.fmax(agent.forecast_mps(seen, np.array(task.past_mps(seen)), AHEAD_S[-1]), 0)
            errors.append(forecast_mps[AHEAD_S - 1] - true_mps[k + AHEAD_S])
    return np.sqrt(np.mean(np.square(errors), axis=0))


def forecast_table(episodes: int) -> None:
    results = {name: battgym.evaluate(name, ID, episodes) for name in ("mpc", "narx-mpc")}
    for name, result in results.items():
        errors = " | ".join(f"{error:.2f}" for error in forecast_errors_mps(name, episodes))
        print(f"| `{name}` | {errors} | {result.safe_score:.3f} | {result.figures['energy_wh_per_km']:.1f} |")
    gains = results["narx-mpc"].safe_scores - results["mpc"].safe_scores
    low, high = stats.ttest_1samp(gains, 0).confidence_interval()
    print(f"\nGain in safe score: {gains.mean():.4f}, with a 95% interval of {low:.4f} to {high:.4f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--episodes", type=int, default=len(TEST_SEEDS), choices=range(2, 51), metavar="N")
    episodes = parser.parse_args().episodes
    preview_table(episodes)
    forecast_table(episodes)


if __name__ == "__main__":
    main()
