"""The cells of an ensemble in one tall table, the best fit first. Below each one's own rows lie its constants."""

from collections.abc import Iterable, Sequence

import numpy as np

from battgym.models.electrochemistry.design import GRID
from battgym.models.jit import equation

ROWS = len(GRID)
_BLOCK = ROWS + 3


def tall_table(members: Sequence[tuple[Iterable[float], np.ndarray]]) -> np.ndarray:
    """From the values of each one's constants, and its table."""
    blocks = np.zeros((len(members), _BLOCK, members[0][1].shape[1]))
    for block, (values, table) in zip(blocks, members, strict=True):
        numbers = list(values)
        block[:ROWS], block[ROWS:].reshape(-1)[: len(numbers)] = table, numbers
    return blocks.reshape(-1, blocks.shape[2])


def count_members(table: np.ndarray) -> int:
    """Without the best fit. A single cell's table has none."""
    return max(len(table) // _BLOCK - 1, 0)


@equation
def member_rows(table: np.ndarray, member: float) -> tuple[int, int]:
    """Where its own rows begin and end. Member 0 of a single cell's table is all of that table."""
    first = _BLOCK * max(min(int(member), len(table) // _BLOCK - 1), 0)  # a kernel checks no bounds
    return first, first + ROWS
