"""`battgym run`: one agent, one episode."""

import csv
import io
import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from battgym.agents.seeds import TEST_SEEDS
from battgym.cli.options import (
    AGENT_HELP,
    NORMALIZE_HELP,
    WRAP_HELP,
    EnvId,
    Json,
    Settings,
    ShieldFlag,
    Supervise,
    blamed_on,
    keywords_by_task,
    options_from,
    statistics_from,
)
from battgym.cli.terminal import print_json
from battgym.errors import InputError, warn_of_score
from battgym.registry import make_for_scoring, make_quietly

if TYPE_CHECKING:
    from battgym.agents.episode import Episode

_FAULT_HELP = "READING:KIND=SIZE@SECONDS, as in voltage_v:open@300 or restart@600. There is then no score."
_OPTION_HELP = "A scenario value for this episode alone, of which the agent is not told. There is then no score."


def run_command(
    env_id: EnvId,
    agent: Annotated[str, typer.Option(help=AGENT_HELP)],
    seed: Annotated[int, typer.Option(help="By default, that of the first test episode.")] = TEST_SEEDS[0],
    settings: Settings = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the episode in this PNG, SVG or PDF.")] = None,
    csv_file: Annotated[Path | None, typer.Option("--csv", help="Write each step's true values here.")] = None,
    wrap: Annotated[str | None, typer.Option(help=WRAP_HELP)] = None,
    normalize: Annotated[str | None, typer.Option(help=NORMALIZE_HELP)] = None,
    as_json: Json = False,
    options: Annotated[list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help=_OPTION_HELP)] = None,
    shield: ShieldFlag = None,
    supervise: Supervise = False,
    faults: Annotated[list[str] | None, typer.Option("--fault", metavar="FAULT", help=_FAULT_HELP)] = None,
) -> None:
    """Play one episode, and score it against the oracle."""
    from battgym.agents._supervisor import status_in_words
    from battgym.agents.agent import task_of
    from battgym.benchmark.evaluation import safe, scores_on
    from battgym.benchmark.reports import one_line
    from battgym.benchmark.reports.sheets import heading
    from battgym.envs._faults import parse_fault, warn_if_unreached
    from battgym.files import write_text
    from battgym.players import AgentSpec
    from battgym.players._conditions import conditions_in_words
    from battgym.players._player import Player, score_warnings
    from battgym.players._supervised import with_supervisor

    ((env_id, keywords),) = keywords_by_task([env_id], settings).items()
    _check_outputs(keywords, plot, csv_file)
    failing = [parse_fault(each) for each in faults or ()]
    env = make_for_scoring(env_id, **keywords)
    task = task_of(env)
    with redirect_stdout(sys.stderr), score_warnings() as warned:  # an agent's own prints
        with blamed_on(agent, wrap):
            spec = AgentSpec.of(agent, task, wrap=wrap, normalize=statistics_from(normalize), shield=shield)
            spec = with_supervisor(spec, env_id, keywords) if supervise else spec
            player = Player(spec, env, lambda: make_quietly(env_id, **keywords))
            episode = player.play(seed, options=options_from(options), faults=failing)
        warn_if_unreached(failing, episode.trace["time_s"][-1:].tolist())
        returns, violated = np.array([episode.total_reward]), episode.breaks_a_limit(task)
        scored = (
            scores_on(env, [seed], returns, player.is_oracle, [violated])[0]
            if task.scored and not options and not faults
            else math.nan
        )
    for message in warned:
        warn_of_score(message)
    if csv_file:
        write_text(csv_file, _as_csv(episode))
    if plot:
        from battgym.envs.rendering.drawing import draw_episode, save_figure

        save_figure(draw_episode(task, episode.trace, one_line(f"{agent} on {env_id}, seed {seed}")), plot)
    scores = {"safe_score": float(safe(scored, violated)), "score": float(scored)}
    known = {name: None if math.isnan(scored) else value for name, value in scores.items()}
    figures = episode.figures(task)
    counts = {"steps": len(episode.rewards), "violated": violated, "failed_solves": episode.failed_solves}
    rooms = episode.least_rooms(task)
    stop = None
    if episode.last_status > 0:
        at_s = episode.trace["time_s"][np.argmax(episode.trace["controller_status"] > 0) - 1]
        stop = {"at_s": float(at_s), "reason": status_in_words(episode.last_status, player.sensing.names)}
    if as_json:
        what = {
            "env_id": env_id,
            "agent": agent,
            "seed": seed,
            "settings": keywords,
            "faults": faults or [],
            "stop": stop,
        }
        outcome = {**known, "return": episode.total_reward, "decision_s": episode.decision_s}
        print_json({**what, **outcome, **counts, "figures": figures, "least_rooms": rooms, "warnings": warned})
        return
    shown = {**known, "return": episode.total_reward, **figures, "Decision (ms)": 1e3 * episode.decision_s}
    print(one_line(f"{agent} on {env_id}, seed {seed}: {counts['steps']} steps"))
    print(one_line(f"Conditions: {conditions_in_words(keywords)}" + "".join(f", fault {e}" for e in failing)))
    if stop:
        print(one_line(f"It stopped at {stop['at_s']:g} s: {stop['reason']}."))
    for name, value in {**shown, "Failed solves": episode.failed_solves or None}.items():
        if value is not None:
            print(f"  {heading(name):22}{value:.5g}")
    print(f"  {'Limits':22}{'broken' if violated else 'kept'}")
    for name, room in rooms.items():
        if room < 0:
            print(f"    {one_line(name):20}by {-room:.3g}")


def _check_outputs(keywords: dict[str, Any], plot: Path | None, csv_file: Path | None) -> None:
    taken = {Path(value).resolve() for value in keywords.values() if isinstance(value, str) and Path(value).is_file()}
    for flag, path in (("--plot", plot), ("--csv", csv_file)):
        if path is not None:
            if path.is_dir() or path.resolve() in taken:
                raise InputError(f"{flag} {path} is a folder or one of this command's other files; name a new file")
            taken.add(path.resolve())
    if plot:
        from battgym.envs.rendering.drawing import check_picture_name

        check_picture_name(plot)


def _as_csv(episode: "Episode") -> str:
    columns: dict[str, Any] = {}
    for name, values in {**episode.trace, "reward": np.append(0.0, episode.rewards)}.items():
        columns |= {name: values} if values.ndim == 1 else {f"{name}[{k}]": each for k, each in enumerate(values.T)}
    text = io.StringIO()
    rows = ([f"{value:.10g}" for value in row] for row in zip(*columns.values(), strict=True))
    csv.writer(text, lineterminator="\n").writerows([list(columns), *rows])
    return text.getvalue()
