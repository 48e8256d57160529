"""Nearly the oracle's losses, from iterative LQR in a small part of its time: for scoring thousands of episodes."""

from collections.abc import Sequence

import numpy as np

from battgym.agents.batches import batch_steps
from battgym.baselines.catalog import make_agent
from battgym.baselines.motor_shaft.predictive import Aims, improve
from battgym.envs.batch import started
from battgym.models.two_mass import Motion, turn
from battgym.tasks.motor_shaft import DT_S, MAX_SHAFT_NM, STEPS, SUBSTEPS, MotorShaft, drive_of, error_loss

_EXCESS_WEIGHTS = (0.01, 0.1, 2.0)  # a stiff limit is easier to meet from the plan for a softer one


def least_losses(task: MotorShaft, seeds: Sequence[int]) -> np.ndarray:
    """It knows each whole episode, as the oracle does, and starts from the governor's currents."""
    task, size = task.without_errors(), len(seeds)  # type: ignore[assignment]
    (batch, observed), agent = started(task, seeds), make_agent("ekf-governor", task)
    first = batch.episodes.copy().view(np.recarray)
    seen = np.empty((3, size, STEPS))
    for k, _ in enumerate(batch_steps(batch, observed, agent.act_on_all)):  # type: ignore[attr-defined]
        seen[..., k] = [batch.episodes[name] for name in ("current_a", "reference_rad_s", "load_nm")]
    # No action reaches the first step, so the plan begins with the second.
    drive, rest = drive_of(first), np.zeros(size)
    motion, _ = turn(drive, Motion(rest, rest, first.twist_rad), rest, rest, first.load_nm, DT_S, SUBSTEPS)
    plans_a, reference_rad_s, load_nm = seen[..., 1:].copy()
    for weight in _EXCESS_WEIGHTS:
        aims = Aims(reference_rad_s, load_nm, MAX_SHAFT_NM, weight, 0.0, SUBSTEPS)
        losses = improve(plans_a, drive, motion, rest, aims, 60)
    return losses + DT_S * error_loss(motion.speed_rad_s)
