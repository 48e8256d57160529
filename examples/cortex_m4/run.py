"""Build an exported controller for a Cortex-M4, let it play one episode from inside QEMU, and measure it.

battgym export shield --env BattCharge-Plating-v0 --out firmware
python examples/cortex_m4/run.py firmware

On Debian it needs the packages gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
"""

import argparse
import struct
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import gymnasium as gym
import numpy as np

import battgym
from battgym.agents.episode import play
from battgym.envs.task import Task
from battgym.players._formats import agent_in, made_for

HERE = Path(__file__).resolve().parent
GCC = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -std=c99 -O2 -Wall -Wextra"
GCC += " -fno-math-errno -ffunction-sections -fdata-sections -Wl,--gc-sections -nostartfiles --specs=nano.specs"
QEMU = (
    "qemu-system-arm -machine mps2-an386 -display none -serial none -monitor none -semihosting -icount shift=0 -kernel"
)
INSTRUCTIONS_PER_TICK = 40  # QEMU then gives each instruction a nanosecond, and the board's clock runs at 25 MHz


class Measured(NamedTuple):
    flash_bytes: int  # the controller, with what it takes from the C library
    ram_bytes: int  # its state, and the deepest stack
    instructions: np.ndarray  # of each step
    return_gap: float  # the episode's return over that of the same C on this computer, less 1


class Board(battgym.Agent):
    """The emulated microcontroller, for one episode."""

    def __init__(self, qemu: subprocess.Popen[bytes], task: Task) -> None:
        self.qemu, self.task, self.ticks, self.ram_bytes = qemu, task, [], 0

    def act(self, observation: np.ndarray) -> np.ndarray:
        self.qemu.stdin.write(np.array(self.task.decode(observation), "<f4").tobytes())
        self.qemu.stdin.flush()
        answer = struct.Struct(f"<II{len(self.task.actions)}f")
        ticks, self.ram_bytes, *action = answer.unpack(self.qemu.stdout.read(answer.size))
        self.ticks.append(ticks)
        return self.task.encode(*action)


def measure(folder: Path, **keywords: object) -> Measured:
    source = folder.resolve() / "controller.c"
    if not source.is_file() or not (env_id := made_for(source)):
        raise SystemExit(f"{folder} holds no controller.c that battgym export wrote")
    task = (env := gym.make(env_id, **keywords)).unwrapped.task
    on_this_computer = agent_in(source, task, lambda: None)
    with TemporaryDirectory() as scratch:
        whole, alone = Path(scratch, "firmware.elf"), Path(scratch, "controller.elf")
        for output, more in (
            (whole, ["-I", source.parent, "-T", HERE / "board.ld", HERE / "main.c"]),
            (alone, ["-Wl,-e,controller_step,-u,controller_reset"]),
        ):
            subprocess.run([*GCC.split(), *more, source, "-lm", "-o", output], check=True)
        text, data, zeroed = map(int, subprocess.check_output(["arm-none-eabi-size", alone]).split()[6:9])
        with subprocess.Popen([*QEMU.split(), whole], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as qemu:
            there = play(env, board := Board(qemu, task), seed=0)
    gap = there.total_reward / play(env, on_this_computer, seed=0).total_reward - 1
    return Measured(text + data, board.ram_bytes + data + zeroed, INSTRUCTIONS_PER_TICK * np.array(board.ticks), gap)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cell", help="The cell that it was made for, if that is not the task's own.")
    arguments = parser.parse_args()
    found = measure(arguments.folder, **{"cell": arguments.cell} if arguments.cell else {})
    print(f"Flash: {found.flash_bytes:,} bytes. RAM: {found.ram_bytes:,} bytes.")
    print(f"Instructions in a step: {found.instructions.mean():,.0f} on average, {found.instructions.max():,} at most.")
    print(f"The episode's return is within {abs(found.return_gap):.4%} of the same C's on this computer.")
