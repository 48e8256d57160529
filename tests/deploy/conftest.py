import shutil

import pytest

import battgym

PLATING = "BattCharge-Plating-v0"
# One of each kind. The last two have two actions, and the shipped ppo has no memory there.
KINDS = {
    "cccv": (PLATING, "cccv"),
    "multistage": (PLATING, "multistage"),
    "es": (PLATING, "es"),
    "sac": (PLATING, "sac"),
    "shield": (PLATING, "shield"),
    "sac+shield": (PLATING, "sac"),
    "multistage+shield": (PLATING, "multistage"),
    "apg": ("DCMotor-Shaft-v0", "apg"),
    "pi": ("DCMotor-Shaft-v0", "pi"),
    "pid": ("DCMotor-Speed-v0", "pid"),
    "acc": ("EVEnergy-Follow-v1", "acc"),
    "ppo-thermal": ("EVEnergy-Thermal-v0", "ppo"),
    "es-thermal": ("EVEnergy-Thermal-v0", "es"),
}


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """By kind: the task's id, the agent, its folder, and what export returned."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    made = {}

    def export(kind, supervise=False):
        if (kind, supervise) not in made:
            (env_id, name), folder = KINDS[kind], tmp_path_factory.mktemp("firmware")
            agent = battgym.shielded(name, "shield") if "+" in kind else name
            made[kind, supervise] = env_id, agent, folder, battgym.export(agent, folder, env_id, supervise=supervise)
        return made[kind, supervise]

    return export


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param
