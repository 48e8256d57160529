"""A wait is never silent for long, and says nothing if it is short."""

import io
import re
import sys
import threading
import time

import pytest

import battgym
from battgym import progress
from battgym.progress import Activity, Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def screen(self):
        """What a reader sees, after the codes that move the cursor and erase a line."""
        lines, row, column = [""], 0, 0
        for piece in re.findall(r"\x1b\[\??\d*\w|\r|\n|[^\x1b\r\n]+", self.getvalue()):
            if piece in "\r\n":
                row, column = row + (piece == "\n"), 0
                lines += [""] * (row == len(lines))
            elif piece.startswith("\x1b"):
                row -= piece == "\x1b[1A"
                lines[row] = "" if piece == "\x1b[2K" else lines[row]
            else:
                lines[row], column = (
                    lines[row][:column] + piece + lines[row][column + len(piece) :],
                    column + len(piece),
                )
        return "\n".join(lines).rstrip().split("\n")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.delenv(progress.SWITCH)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    for name in ("PATIENCE_S", "EVERY_S", "_TICK_S"):
        monkeypatch.setattr(progress, name, 0.005)
    monkeypatch.setattr(progress, "parent_process", lambda: None)


def until_shown(stream, text):
    for _ in range(2000):
        if text in stream.getvalue():
            return
        time.sleep(0.005)
    raise AssertionError(f"{text!r} is not in {stream.getvalue()[-300:]!r}")


def as_streams(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(sys, "stdout", stream)
    return stream


def test_a_terminal_gets_one_line_that_leaves_no_trace_and_spoils_no_print(impatient, monkeypatch):
    terminal = as_streams(monkeypatch, Terminal())
    with Activity("scoring", "episodes") as wait:
        wait.count(3, 1000)
        until_shown(terminal, "battgym: scoring, 3 of 1,000 episodes [0:0")
        print("0.85 [red]")
        with Activity("compiling\n" + 200 * "x"):
            until_shown(terminal, "xxx…")
    assert terminal.screen() == ["0.85 [red]"]
    assert max(map(len, terminal.getvalue().replace("\n", "\r").split("\r"))) < 120
    assert sys.stdout is terminal and sys.stderr is terminal


def test_a_pipe_gets_whole_lines_and_a_full_count_is_not_left_standing(impatient, monkeypatch):
    pipe = as_streams(monkeypatch, io.StringIO())
    with Activity("training", "s") as wait:
        wait.count(10, 10)
        until_shown(pipe, "battgym: training, finishing [")
        with Activity("optimising"):
            Progress().report("iteration 4")
            until_shown(pipe, "training, finishing: optimising, iteration 4 [")
    assert "\r" not in pipe.getvalue() and pipe.getvalue().endswith("]\n")


def test_a_short_wait_is_silent_and_leaves_no_thread(monkeypatch):
    monkeypatch.delenv(progress.SWITCH)
    monkeypatch.setattr(progress, "PATIENCE_S", 1000)
    terminal, before = as_streams(monkeypatch, Terminal()), set(threading.enumerate())
    with pytest.raises(KeyError), Activity("failing"):
        (ticker,) = set(threading.enumerate()) - before
        raise KeyError
    ticker.join(10)
    assert not terminal.getvalue() and not ticker.is_alive() and sys.stdout is terminal


def test_the_switch_turns_it_off(impatient, monkeypatch):
    monkeypatch.setenv(progress.SWITCH, "0")
    terminal = as_streams(monkeypatch, Terminal())
    with Activity("scoring"):
        time.sleep(0.05)
    assert not terminal.getvalue()


def test_evaluate_counts_its_episodes(impatient, monkeypatch):
    pipe = as_streams(monkeypatch, io.StringIO())

    def agent(observation):
        until_shown(pipe, "battgym: scoring, 0 of 1 episodes")
        return [-1.0]

    assert battgym.evaluate(agent, "BattCharge-LQT-v0", episodes=1).violation_rate == 1
