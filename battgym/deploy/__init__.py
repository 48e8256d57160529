"""A controller as files that run without Python: C, and where it suits, ONNX or a tester's protocol."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from battgym.baselines.charge_plating.charger import GuardedCharger
from battgym.data.notices import warn_user
from battgym.deploy._folder import write_export
from battgym.deploy.agreement import MOST_GAP, Agreement, agreement
from battgym.deploy.c_files import c_files
from battgym.deploy.controller import controller_of
from battgym.deploy.onnx_graph import GRAPHS, onnx_file
from battgym.deploy.protocol import PROTOCOL_FILE, as_csv, protocol_of, tried
from battgym.files import PathLike
from battgym.players._foreign import GRAPH_FILE, SOURCE_FILE
from battgym.players._foreign.compiled import Exported, compiler
from battgym.players._foreign.graph import ExportedGraph
from battgym.players._spec import AgentLike
from battgym.progress import Activity

_HEADER_FILE = "controller.h"
_FILES = (_HEADER_FILE, SOURCE_FILE, GRAPH_FILE, PROTOCOL_FILE)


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
def export(agent: AgentLike, out: PathLike, env_id: str | None = None, **keywords: Any) -> Export:
    """Write controller.c and controller.h into the folder `out`, and check them against the Python in closed loop.

    A plain network also becomes controller.onnx, with the extra `onnx`, and a charger also becomes protocol.csv.

    Args:
        agent: A policy, a shield, the plating task's `cccv` or `multistage`, or one of these behind a shield. It may be
            given by its folder or its name.
        env_id: The task, for a name. Further keywords go to `gym.make`, over those that a folder has recorded.
    """
    folder, controller = Path(out), controller_of(agent, env_id, keywords)
    header, source = c_files(controller)
    contents, notes, plain = {_HEADER_FILE: header.encode(), SOURCE_FILE: source.encode()}, [], not controller.shield
    if plain and type(controller.agent) in GRAPHS:
        if find_spec("onnx") and find_spec("onnxruntime"):
            contents[GRAPH_FILE] = onnx_file(controller)
        else:
            notes.append(f"{GRAPH_FILE} needs the extra 'onnx'")
    if plain and isinstance(controller.agent, GuardedCharger):
        protocol = protocol_of(controller.agent)
        contents[PROTOCOL_FILE] = as_csv(protocol, controller.agent).encode()
        notes.append(tried(protocol, controller.agent))
    notes += write_export(folder, contents, _FILES)
    if not compiler():
        notes.append(f"{SOURCE_FILE} is unchecked, since there is no C compiler: install one, or name it in CC")
    checks, task = {}, controller.task
    for name in [*[SOURCE_FILE] * bool(compiler()), *contents.keys() & {GRAPH_FILE}]:
        exported = (Exported if name == SOURCE_FILE else ExportedGraph)(folder / name, task)
        checks[name] = agreement(task, exported, controller.in_python)
        if not abs(checks[name].score_gap) <= MOST_GAP:
            warn_user(f"{name} does not play as its Python does, so audit the file itself: {checks[name]}")
    return Export([folder / name for name in contents], checks, notes)
