"""Store the loss of a classical agent on each task's validation episodes: the baseline in a learning curve.

python baselines/validate_baselines.py [--env ID]...

It takes the best on the leaderboard of those that need under half a second for an episode. Run it after rebuild.py.
"""

import argparse

import battgym
from battgym.agents.batches import EpisodeTotals, play_batch, plays_in_batches
from battgym.agents.episode import play
from battgym.agents.seeds import SELECTION_SEEDS
from battgym.baselines.catalog import control_ids
from battgym.baselines.task_baselines import gains_for, shipped_folder, shipped_place
from battgym.benchmark.ranking import ENGINEERED, rank
from battgym.benchmark.runner import run_benchmark
from battgym.files import write_json
from battgym.learners.learner import BASELINE_FILE, safe_loss
from battgym.learners.shield import CURVE_EPISODES
from battgym.registry import HARDWARE_IDS, make_quietly


def store(env_id: str, keywords: dict[str, int]) -> None:
    (contest,), env = run_benchmark({env_id: keywords}), make_quietly(env_id, **keywords)
    task = env.unwrapped.task
    for name in (row.agent for row in rank(contest).rows if row.kind in ENGINEERED):
        agent, first = battgym.make_agent(name, env), contest.runs(name)[0][0]
        if plays_in_batches(agent):
            played = play_batch(task, agent, SELECTION_SEEDS)
        elif first.decision_s * len(play(env, agent, first.seed).rewards) < 0.5:
            played = EpisodeTotals.of([play(env, agent, seed) for seed in SELECTION_SEEDS], task)
        else:
            continue
        losses = {n: safe_loss(-played.returns[:n], played.cost[:n] > 0) for n in (CURVE_EPISODES, len(played.cost))}
        content = {"agent": name, "gains": gains_for(task, name), "task_digest": task.digest}
        content["loss_by_episodes"] = losses
        write_json(shipped_folder(shipped_place(task)) / BASELINE_FILE, "baseline", 1, content)
        print(env_id, keywords, name, losses, flush=True)
        return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--env", action="append", choices=control_ids())
    for env_id in parser.parse_args().env or control_ids():
        for keywords in [{}, {"hardware": 1}][: 1 + (env_id in HARDWARE_IDS)]:
            store(env_id, keywords)


if __name__ == "__main__":
    main()
