"""`battgym list`: the tasks and their agents."""

from battgym.cli.options import Json
from battgym.cli.terminal import print_json, print_paragraph
from battgym.registry import ENV_IDS, HARDWARE_IDS, place_of, task_class


def list_command(as_json: Json = False) -> None:
    """List the environments and the agents of each."""
    from battgym.baselines.catalog import list_agents
    from battgym.envs.task import purpose_of

    agents = {env_id: list_agents(env_id) for env_id in sorted(ENV_IDS, key=place_of)}
    if as_json:
        print_json(agents)
    else:
        for env_id, names in agents.items():
            print_paragraph(env_id + ", an open task" * (env_id in HARDWARE_IDS), "bold")
            print_paragraph(purpose_of(task_class(env_id)))
            print_paragraph(f"Agents: {', '.join(names)}")
            print()
