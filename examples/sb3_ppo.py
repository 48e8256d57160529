"""Train Stable-Baselines3's PPO to track a charging voltage, and score it against the optimum.

python examples/sb3_ppo.py [--steps N]

With its default settings PPO learns little here, for the reasons that stand beside each line below.
"""

import argparse

from gymnasium.vector import VectorEnv
from stable_baselines3 import PPO

import battgym
from battgym.wrappers import CompressReward, LagrangePenalty, StaggerEpisodes

ID = "BattCharge-SDRE-v0"


def aided(envs: VectorEnv) -> VectorEnv:
    envs = StaggerEpisodes(envs, 360)  # episodes of equal length would all be at the same stage in every batch
    envs = CompressReward(envs, knee=2.0)  # losses span several orders of magnitude
    return LagrangePenalty(envs)  # a broken limit must still hurt after that


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--steps", type=int, default=100_000)
arguments = parser.parse_args()

model = PPO(
    "MlpPolicy",
    battgym.make_sb3_vec(ID, 32, seed=0, wrap=aided),
    gamma=0.7,  # the voltage answers to the current at once
    n_steps=32,
    batch_size=256,
    learning_rate=1e-3,
    policy_kwargs={"log_std_init": -2.5},  # good actions are precise, so explore in small steps
    seed=0,
)
model.learn(arguments.steps).save("ppo.zip")

result = battgym.evaluate(model, ID, episodes=20)
print(f"Safe score {result.safe_score:.3f}, with a violation in {result.violation_rate:.0%} of the episodes.")
print(f"Rank it with: battgym leaderboard --env {ID} --agent ppo.zip")
