"""The program in which a compiled controller runs, so that its crash ends nothing else. It imports only the stdlib.

python host.py LIBRARY OBSERVATIONS WIDTH PATIENCE_S PREFIX...

A request is two int32, a count and whether new episodes begin, then each episode's number and then their observations.
The answer is WIDTH float32 for each. Those that the controller does not write have all bits set. An int32 for each
follows, which is its status, or 0 if it is no export: a user's own function of that name may mean anything.
"""

import ctypes
import os
import struct
import sys
import threading
import time

_FUNCTIONS = ("state_size", "reset", "step")
_SPARE_BYTES = 256


_TICK_S = 0.1
_calls = [1]  # how often it has begun or ended a request, and so odd while it is busy. Loading counts as the first


def _watch(patience_s: float, parent: int) -> None:
    """A call into C lets this thread run, so it can end one that never returns, or whose parent is gone."""
    last, ticks = 0, 0  # unlike a clock, ticks stop while the process is suspended
    while os.getppid() == parent and ticks * _TICK_S < patience_s:
        time.sleep(_TICK_S)
        last, ticks = _calls[0], (ticks + 1) * (_calls[0] == last) * (last % 2)
    os._exit(124)


def _serve(path: str, observed: int, width: int, prefixes: list[str]) -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that the controller may print
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    try:
        library = ctypes.CDLL(path)
        prefix = next((each for each in prefixes if hasattr(library, f"{each}_step")), prefixes[0])
        missing = [f"{prefix}_{name}" for name in _FUNCTIONS if not hasattr(library, f"{prefix}_{name}")]
        cause = f"it does not define {' and '.join(missing)}" if missing else ""
    except OSError as error:
        cause = str(error).removeprefix(f"{path}: ")
    answers.write(" ".join(cause.split()).encode() + b"\n")
    answers.flush()
    if cause:
        return
    size, reset, step = (getattr(library, f"{prefix}_{name}") for name in _FUNCTIONS)
    if status := getattr(library, f"{prefix}_status", None) if hasattr(library, f"{prefix}_origin") else None:
        status.argtypes = [ctypes.c_void_p]
    size.restype, reset.argtypes, step.argtypes = ctypes.c_size_t, [ctypes.c_void_p], [ctypes.c_void_p] * 3
    stride, first = (size() + _SPARE_BYTES) // 64 * 64, 0
    _calls[0] += 1
    while head := requests.read(8):
        _calls[0] += 1
        count, begins = struct.unpack("ii", head)
        if begins:
            states = ctypes.create_string_buffer(count * stride + 64)
            first = -(-ctypes.addressof(states) // 64) * 64
            for k in range(count):
                reset(first + k * stride)
        numbers = struct.unpack(f"{count}i", requests.read(4 * count))
        given = ctypes.create_string_buffer(requests.read(4 * count * observed) + bytes(_SPARE_BYTES))
        taken = ctypes.create_string_buffer(b"\xff" * (4 * count * width + _SPARE_BYTES))
        at_given, at_taken = ctypes.addressof(given), ctypes.addressof(taken)
        for k, number in enumerate(numbers):
            step(first + number * stride, at_given + 4 * k * observed, at_taken + 4 * k * width)
        statuses = struct.pack(f"{count}i", *(status(first + number * stride) if status else 0 for number in numbers))
        _calls[0] += 1
        answers.write(taken.raw[: 4 * count * width] + statuses)
        answers.flush()


if __name__ == "__main__":
    threading.Thread(target=_watch, args=(float(sys.argv[4]), os.getppid()), daemon=True).start()
    _serve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[5:])
