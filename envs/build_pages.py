"""Rewrite the reference tables at the end of each environment's page, and draw its picture.

python envs/build_pages.py
"""

import inspect
from collections.abc import Iterable, Sequence
from pathlib import Path

import gymnasium as gym

import battgym
from battgym.agents.episode import play
from battgym.agents.seeds import TEST_SEEDS
from battgym.envs.rendering.drawing import draw_episode, save_figure
from battgym.envs.scenario import Variable

HERE = Path(__file__).parent
MARK = "<!-- From here on, build_pages.py writes this page. -->\n"
COLUMNS = ("Nominal", "Allowed", "Meaning")
PICTURED = {
    "BattCharge-SDRE-v0": "sdre",
    "BattCharge-LQT-v0": "lqcwfts",
    "BattCharge-MPC-v0": "mpc-ga",
    "EVEnergy-Cycle-v0": "hmpc",
    "EVEnergy-Thermal-v0": "hmpc",
    "EVEnergy-Follow-v1": "mpc",
    "DCMotor-Speed-v0": "feedback-linearization",
    "BattSOC-Estimate-v0": "ekf",
    "BattCharge-Plating-v0": "enkf-mpc",
    "DCMotor-Shaft-v0": "ekf-mpc",
}


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return f"\n## {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def scenario_row(variable: Variable) -> list[str]:
    def span(low: float, high: float) -> str:
        return f"{low:g}" if low == high else f"{low:g} to {high:g}"

    if variable.choices:
        values = ["any", f"`{variable.choices[0]!r}`", ", ".join(f"`{each!r}`" for each in variable.choices)]
    else:
        values = [span(*variable.default), f"{variable.nominal:g}", span(*variable.allowed)]
    return [f"`{variable.name}`", *values, variable.doc]


def reference(env_id: str) -> str:
    task = gym.make(env_id).task
    keywords = [f"`{name}={each.default!r}`" for name, each in inspect.signature(type(task)).parameters.items()]
    text = f"\nKeywords: {', '.join(keywords) or 'none'}, beside [those of every environment](README.md#keywords).\n"
    text += f"\nAgents: {', '.join(f'`{name}`' for name in battgym.list_agents(env_id))}.\n"
    text += f"\n`info`: {', '.join(f'`{name}`' for name in task.info_names)}.\n"
    for title, signals in (("Action", task.actions), ("Observation", task.observations)):
        rows = [
            (k, f"`{each.name}`", f"{each.low:.4g}", f"{each.high:.4g}", each.doc) for k, each in enumerate(signals)
        ]
        text += table(title, ("Index", "Name", "At −1", "At +1", "Meaning"), rows).replace("e+04", "e4")
    if limits := [(f"`{each.name}`", each.doc, f"{each.unit:g}") for each in task.named_limits]:
        text += table("Limits", ("Name", "What the agent must keep", "Depth that costs 1"), limits)
    text += table("Scenario", ("Name", "Drawn from", *COLUMNS), map(scenario_row, task.variables))
    if errors := task.hardware_errors():
        text += table("Hardware errors", ("Name", "At `hardware=1`", *COLUMNS), map(scenario_row, errors))
        text += "\nThese tolerances are [our choice](../docs/audit.md#hardware-errors).\n"
    return text


def main() -> None:
    for env_id, name in PICTURED.items():
        page = HERE / f"{env_id}.md"
        page.write_text(
            page.read_text(encoding="utf-8").partition(MARK)[0] + MARK + reference(env_id), encoding="utf-8"
        )
        env = gym.make(env_id)
        trace = play(env, battgym.make_agent(name, env), TEST_SEEDS[0]).trace
        save_figure(draw_episode(env.task, trace, f"{name} on {env_id}"), HERE / f"{env_id}.png", dpi=110)


if __name__ == "__main__":
    main()
