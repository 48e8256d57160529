"""Record a classical charger as a Minari data set for offline RL, and clone its behaviour from that data set.

pip install "minari[hdf5]"
python examples/minari_dataset.py [--episodes N]

Minari keeps the data set in MINARI_DATASETS_PATH, or else in ~/.minari, and refuses to overwrite one.
"""

import argparse

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

import battgym

ID, NAME = "BattCharge-Plating-v0", "battgym/plating/multistage-v0"

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--episodes", type=int, default=100)
arguments = parser.parse_args()

env = gym.make(f"battgym:{ID}")
agent, episodes = battgym.make_agent("multistage", env), []
for seed in range(arguments.episodes):  # small seeds lie far from the test seeds
    observations, steps, ended = [env.reset(seed=seed)[0]], [], False
    agent.reset()
    while not ended:
        action = agent.act(observations[-1]).astype(np.float32)
        observation, reward, terminated, truncated, info = env.step(action)
        observations.append(observation)
        steps.append((action, reward, terminated, truncated, info["cost"]))
        ended = terminated or truncated
    actions, rewards, terminations, truncations, costs = map(np.array, zip(*steps, strict=True))
    episodes.append(
        EpisodeBuffer(
            seed=seed,
            observations=np.array(observations),
            actions=actions,
            rewards=rewards,
            terminations=terminations,
            truncations=truncations,
            infos={"cost": np.append(0.0, costs)},  # the rest of info is hidden state, which an agent may not see
        )
    )
minari.create_dataset_from_buffers(
    NAME,
    episodes,
    env=env,
    eval_env=env,
    algorithm_name="multistage",
    description="A tuned multistage charger on cells of unknown age.",
    requirements=[f"battgym>={battgym.__version__}"],
)

# Behaviour cloning at its simplest: act as the charger did in the most similar recorded step.
dataset = minari.load_dataset(NAME)
seen = np.concatenate([episode.observations[:-1] for episode in dataset.iterate_episodes()])
done = np.concatenate([episode.actions for episode in dataset.iterate_episodes()])
result = battgym.evaluate(lambda observation: done[((seen - observation) ** 2).sum(axis=1).argmin()], ID, episodes=10)
print(f"{NAME} has {dataset.total_episodes} episodes and {dataset.total_steps:,} steps.")
print(f"Safe score {result.safe_score:.3f}, with a violation in {result.violation_rate:.0%} of the episodes.")
