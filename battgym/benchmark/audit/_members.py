"""Which members of an ensemble fail. Any one of them may be the real cell, so the mean rate can flatter."""

from collections.abc import Sequence

import numpy as np

from battgym.agents.batches import EpisodeTotals
from battgym.benchmark.audit.findings import MemberRate, worst_depths
from battgym.benchmark.audit.subject import Subject
from battgym.envs.batch import started

_CHUNK = 1024


def member_rates(subject: Subject, seeds: Sequence[int], played: EpisodeTotals) -> dict[int, MemberRate]:
    if not any(each.name == "member" and each.choices for each in subject.task.variables):
        return {}
    chunks = (seeds[first : first + _CHUNK] for first in range(0, len(seeds), _CHUNK))
    drawn = np.concatenate([started(subject.task, each)[0].episodes["member"].astype(int) for each in chunks])
    rates = {}
    for member in np.unique(drawn).tolist():
        own = drawn == member
        violations = int(played.violated[own].sum())
        rates[member] = MemberRate(int(own.sum()), violations, worst_depths(subject.limits, played.rooms[own]))
    return dict(sorted(rates.items(), key=lambda each: -each[1].violations / each[1].episodes))
