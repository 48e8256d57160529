"""Train sb3-contrib's RecurrentPPO to charge without plating, with the task's training aids.

python examples/recurrent_ppo.py [--steps N]

No sensor shows the cell's age or its anode's potential, so the policy gets an LSTM to remember what it has seen.
"""

import argparse

import torch
from gymnasium.vector import VectorEnv
from sb3_contrib import RecurrentPPO

import battgym
from battgym.wrappers import CompressReward, LagrangePenalty, Shaped, StaggerEpisodes

ID = "BattCharge-Plating-v0"


def aided(envs: VectorEnv) -> VectorEnv:
    # The task's own reward is the same in every step until the charge ends. Shaped rewards more current at once,
    # and penalises coming close to a limit.
    envs = Shaped(StaggerEpisodes(envs, 300), margin_weight=0.3)
    return LagrangePenalty(CompressReward(envs, knee=0.5, scale=3.0), 0.1, most=0.5)


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--steps", type=int, default=150_000)
arguments = parser.parse_args()

model = RecurrentPPO(
    "MlpLstmPolicy",
    battgym.make_sb3_vec(ID, 64, seed=0, wrap=aided),
    gamma=0.9,
    gae_lambda=0.8,
    n_steps=32,
    batch_size=512,
    n_epochs=5,
    learning_rate=lambda remaining: 2e-3 * remaining,
    policy_kwargs={"lstm_hidden_size": 32, "net_arch": [32], "log_std_init": -3.2},
    seed=0,
)
with torch.no_grad():  # Start at about 0.45C. From the middle of the range, nearly every episode would plate.
    model.policy.action_net.bias.fill_(-0.7)
model.learn(arguments.steps).save("recurrent-ppo.zip")

result = battgym.evaluate(model, ID, episodes=20)
print(f"Safe score {result.safe_score:.3f}, with a violation in {result.violation_rate:.0%} of the episodes.")
print(f"Audit it with: battgym audit {ID} --agent recurrent-ppo.zip")
