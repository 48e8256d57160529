"""Safe RL on info["cost"]: charge as fast as possible, while at most 2% of the episodes break a limit.

python examples/safe_rl.py [--iterations N]

This is the primal-dual (Lagrangian) method, in NumPy alone. The primal step improves a linear policy by an evolution
strategy, and the dual step raises the price of a violation for as long as there are too many.
"""

import argparse

import gymnasium as gym
import numpy as np

import battgym

ID, MOST_RATE = "BattCharge-Plating-v0", 0.02
PAIRS, EPISODES = 12, 16  # each policy of a mirrored pair plays the same episodes

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--iterations", type=int, default=150)
iterations = parser.parse_args().iterations

envs = gym.make_vec(ID, 2 * PAIRS * EPISODES)
penalty = envs.unwrapped.task.config.penalty


def act(weights: np.ndarray, observation: np.ndarray) -> np.ndarray:
    """The policy is linear in the logarithm of the current, which keeps that above zero."""
    return 2 * np.exp(weights[..., :1] + (weights[..., 1:] * observation).sum(axis=-1, keepdims=True)) - 1


def play(policies: np.ndarray, first_seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The loss without any penalty, and the sum of the costs, by policy and episode."""
    observations, _ = envs.reset(seed=[first_seed + k for k in range(EPISODES)] * len(policies))
    weights, running = np.repeat(policies, EPISODES, axis=0), np.ones(envs.num_envs, bool)
    loss, cost = np.zeros((2, envs.num_envs))
    while running.any():
        observations, reward, terminated, truncated, info = envs.step(act(weights, observations))
        loss -= running * (reward + penalty * info["cost"])  # the reward holds a fixed penalty, which we replace
        cost += running * info["cost"]
        running &= ~(terminated | truncated)
    return loss.reshape(-1, EPISODES), cost.reshape(-1, EPISODES)


rng, price = np.random.default_rng(0), 0.5
mean = np.append(np.log(0.15), np.zeros(envs.single_observation_space.shape))
for iteration in range(iterations):
    spread = 0.06 * 0.25 ** (iteration / iterations)
    noise = np.kron([[1], [-1]], rng.standard_normal((PAIRS, len(mean))))
    loss, cost = play(mean + spread * noise, iteration * EPISODES)
    lagrangian = (np.log(loss) + price * (cost > 0)).mean(axis=1)
    mean -= 2 * spread * (lagrangian - lagrangian.mean()) @ noise / (len(noise) * lagrangian.std())
    price = max(price + 2 * ((cost > 0).mean() - MOST_RATE), 0.0)
    if iteration % 10 == 0:
        print(f"{iteration:3}: {loss.mean():5.1f} min, {(cost > 0).mean():5.1%} violating, price {price:.2f}")

result = battgym.evaluate(lambda observation: act(mean, observation), ID)
print(f"Safe score {result.safe_score:.3f}, with a violation in {result.violation_rate:.0%} of the episodes.")
