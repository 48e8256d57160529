"""A controller as files that run without Python: C, and where it suits, ONNX or a tester's protocol."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from battgym.baselines.charge_plating.charger import GuardedCharger
from battgym.data.notices import warn_user
from battgym.deploy._folder import write_export
from battgym.deploy._prefix import checked_prefix
from battgym.deploy.agreement import MOST_GAP, Agreement, agreement
from battgym.deploy.c_files import c_files
from battgym.deploy.controller import controller_of
from battgym.deploy.onnx_graph import GRAPHS, onnx_file
from battgym.deploy.protocol import PROTOCOL_FILE, as_csv, protocol_of, tried
from battgym.envs._sensing import Sensing
from battgym.errors import InputError
from battgym.files import PathLike
from battgym.players._foreign import USUAL_PREFIX
from battgym.players._foreign.compiled import Exported, compiler
from battgym.players._foreign.graph import ExportedGraph
from battgym.players._shielded import whatever_the_conditions
from battgym.players._spec import AgentLike, AgentSpec
from battgym.players._supervised import thresholds_for
from battgym.progress import Activity


class Export(NamedTuple):
    """What `export` returns.

    Attributes:
        files: Those that it wrote.
        checks: An `Agreement` for each file that it could play, by the file's name.
        notes: What it left out and why, and how a protocol does.
    """

    files: list[Path]
    checks: dict[str, Agreement]
    notes: list[str]


@Activity("exporting, and checking the files in closed loop")
def export(
    agent: AgentLike,
    out: PathLike,
    env_id: str | None = None,
    *,
    prefix: str = USUAL_PREFIX,
    supervise: bool = True,
    **keywords: Any,
) -> Export:
    """Write controller.c and controller.h into the folder `out`, and check them against the Python in closed loop.

    A plain network also becomes controller.onnx, with the extra `onnx`, and a charger also becomes protocol.csv.

    Args:
        agent: A policy, a shield, the plating task's `cccv` or `multistage`, the shaft's `pi`, the motor's `pid`, the
            car's `acc`, or one of these behind a shield. It may be given by its folder or its name.
        env_id: The task, for a name. Further keywords go to `gym.make`, over those that a folder has recorded.
        prefix: It takes the place of `controller` in the names of the files, functions, types and macros.
        supervise: Whether the C gets the rules of `supervised`. An agent that already has them keeps its thresholds.
    """
    folder, spec, prefix = Path(out), AgentSpec.of(agent, env_id), checked_prefix(prefix)
    if spec.supervisor and not supervise:
        raise InputError("this agent has a supervisor: for supervise=False, give the agent itself")
    controller, notes = controller_of(spec, env_id, keywords), []
    task, sensing, thresholds = controller.task, Sensing(controller.task), spec.supervisor
    if thresholds and not thresholds.were_found_on(task):
        raise InputError(
            "this agent's supervisor was made for other conditions: export the agent itself, which finds new thresholds"
        )
    if supervise and not sensing.readings:
        notes.append(f"there is no supervisor, since {task.env_id} has no actuator or names no readings")
    elif supervise and not thresholds:
        with whatever_the_conditions():  # it has been said
            thresholds = thresholds_for(spec, task)
    names = [f"{prefix}.h", f"{prefix}.c", f"{prefix}.onnx", f"{prefix}_" * (prefix != USUAL_PREFIX) + PROTOCOL_FILE]
    _, source_file, graph_file, protocol_file = names
    texts = c_files(controller, thresholds and thresholds.values, prefix)
    contents = {name: text.encode() for name, text in zip(names, texts, strict=False)}
    if not controller.shield and type(controller.agent) in GRAPHS:
        if find_spec("onnx") and find_spec("onnxruntime"):
            contents[graph_file] = onnx_file(controller)
            notes += [f"{graph_file} is the network alone, without the supervisor"] * bool(thresholds)
        else:
            notes.append(f"{graph_file} needs the extra 'onnx'")
    if not controller.shield and isinstance(controller.agent, GuardedCharger):
        protocol = protocol_of(controller.agent)
        contents[protocol_file] = as_csv(protocol, controller.agent).encode()
        notes.append(tried(protocol, controller.agent).replace(PROTOCOL_FILE, protocol_file))
    notes += write_export(folder, contents, names)
    if not compiler():
        notes.append(f"{source_file} is unchecked, since there is no C compiler: install one, or name it in CC")
    checks = {}
    for name in [*[source_file] * bool(compiler()), *contents.keys() & {graph_file}]:
        exported = (Exported if name == source_file else ExportedGraph)(folder / name, task)
        supervisor = thresholds.supervisor(sensing) if thresholds and name == source_file else None
        checks[name] = agreement(task, exported, controller.behind(supervisor))
        if not abs(checks[name].score_gap) <= MOST_GAP:
            warn_user(f"{name} does not play as its Python does, so audit the file itself: {checks[name]}")
    return Export([folder / name for name in contents], checks, notes)
