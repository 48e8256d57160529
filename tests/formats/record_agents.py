"""Pickle agents in mid-episode, with the actions that they go on to take, for tests/test_moved.py.

Run it with the release on the path:

    python tests/formats/record_agents.py tests/formats/vN/agents.pickle.gz
"""

import gzip
import pickle
import sys
from copy import deepcopy
from pathlib import Path

import gymnasium as gym

import battgym

env, records = gym.make("BattCharge-Plating-v0"), []
cccv, es, shield = (battgym.make_agent(name, env) for name in ("cccv", "es", "shield"))
agents = {"cccv": cccv, "es behind the shield": battgym.shielded(es, shield)}
for name, agent in agents.items():
    (observation, _), observations, actions = env.reset(seed=0), [], []
    agent.reset()
    for step in range(20):
        if step == 10:
            halfway = deepcopy(agent)
        observations.append(observation)
        actions.append(agent.act(observation))
        observation = env.step(actions[-1])[0]
    records.append((name, halfway, observations[10:], actions[10:]))
Path(sys.argv[1]).write_bytes(gzip.compress(pickle.dumps(records), mtime=0))
