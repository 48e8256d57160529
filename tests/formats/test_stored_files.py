"""Files as each format version wrote them must open for ever. Never rewrite these samples; add a folder beside them."""

import pickle
import shutil
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.policy import load_policy
from battgym.benchmark.reports.audit import audit_json
from battgym.benchmark.store import Store
from battgym.data.cell_log import CellLog
from battgym.files import read_json
from battgym.learners.training import train
from battgym.players.tuned import load_tuning
from battgym.surrogates import load_surrogate

V1 = Path(__file__).with_name("v1")


def test_a_training_folder():
    assert load_policy(V1).act(np.linspace(-1, 1, 8)) == pytest.approx([-0.4517533], abs=1e-6)
    assert read_json(V1 / "training.json", "training", 1)["finished"]


def test_a_cell():
    cell = battgym.load_cell(V1 / "cell.json")
    found = cell.capacity_ah, cell.ocv_v[100], *cell.thermal
    assert found == pytest.approx((2.5824858, 3.2975134, 295.3784, 2.0018731))


def test_cells_of_version_2():
    cold, plain = (battgym.load_cell(V1.with_name("v2") / name) for name in ("cell.json", "cell-one-temperature.json"))
    found = cold.at(5).total_ohm[100], cold.at(5).tau_s[1, 100], cold.at(5, charging=True).total_ohm[20]
    assert found == pytest.approx((0.13704115, 363.85887, 0.30498129))
    assert (*cold.coverage.temperature_c, *cold.coverage.current_a) == (0.33, 30.02, -17.04147, 9.58559)
    assert (plain.temperature_law, plain.coverage) == (None, (None, (-4.0, 0.0)))


@pytest.mark.slow
def test_an_ensemble_gives_the_same_cells(drive):
    """The file holds departures by name, so this also pins what each name means."""
    path, time_s = V1.with_name("v4") / "ensemble.json", np.arange(0.0, 3000, 10)
    log = CellLog("pulse", time_s, np.where(time_s < 1500, -5.0, 3.0), np.full(300, 3.7))
    assert battgym.load_cell(path).simulate(log, 0.8, 10)[[149, -1]] == pytest.approx([3.36911998, 4.11870383])
    env = gym.make("BattCharge-Plating-v0", cell=path, randomize=False).unwrapped
    for member, expected in ((0, (3.88980505, 0.02073855, 32.896318)), (2, (3.88970087, 0.01653891, 32.890283))):
        found = drive(env, np.full(100, 5.25), member=member)
        assert [found[key][-1] for key in ("voltage_v", "anode_v", "temperature_c")] == pytest.approx(
            expected, abs=1e-5
        )


@pytest.mark.parametrize(
    ("file", "output", "expected"), [("network.npz", "temperature_c", 27.166058), ("sindy.npz", "speed_mps", 20.282349)]
)
def test_a_surrogate(file, output, expected):
    model = load_surrogate(V1 / file)
    trace = {name: np.full(3, np.mean(model.fitted_range(name))) for name in model.inputs + model.outputs}
    assert model.simulate({**trace, "time_s": model.dt_s * np.arange(3)})[output][-1] == pytest.approx(expected)


def test_results():
    returns = {outcome.agent: outcome.total_reward for outcome in Store(V1).outcomes.values()}
    assert returns == pytest.approx({"oracle": -14.786797, "cccv": -14.869717})


def test_a_pickled_policy():
    policy = pickle.loads((V1 / "policy.pickle").read_bytes())
    policy.reset()
    assert policy.predict(np.linspace(-1, 1, 8))[0] == pytest.approx([-0.4517533], abs=1e-6)


@pytest.mark.parametrize(
    ("file", "size", "expected"),
    [("policy-es.npz", 8, -0.051205), ("policy-apg.npz", 15, 0.350252), ("policy-past.npz", 9, -0.539446)],
)
def test_policies_of_version_2(file, size, expected):
    """The second action, so that the memory counts."""
    policy, observed = load_policy(V1.with_name("v2") / file), np.linspace(-0.3, 0.3, size, dtype=np.float32)
    policy.act(-observed)
    assert policy.act(observed) == pytest.approx([expected], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "action", "output"), [("run-apg", 0.0087367, 0.0087371), ("run-shield", -1, -4.488774)]
)
def test_policies_of_version_3(run, action, output):
    policy = load_policy(V1.with_name("v3") / run)
    observed = np.linspace(-0.3, 0.3, policy.shape.observed, dtype=np.float32)
    policy.act(-observed)
    assert (*policy.act(observed), *policy.signals[-1]) == pytest.approx((action, output), rel=1e-4)


@pytest.mark.slow
def test_tuned_gains_open_and_their_run_goes_on(tmp_path):
    shutil.copytree(V1.with_name("v3") / "run-tune", tmp_path, dirs_exist_ok=True)
    old = load_tuning(tmp_path)
    assert old.agent == "cccv" and len(old.gains["rates_c"]) == 5
    scenario = old.about["keywords"]["scenario"]
    again = partial(battgym.tune, old.about["env_id"], "cccv", steps=600_000, out=tmp_path, scenario=scenario)
    with pytest.raises(ValueError, match="holds a run with another settings"):
        again(start={"heat_margin_k": 3.0})
    new = again().tuning  # though the shipped gains, from which it started, have changed since
    # `episodes` are now the fresh ones on which the result is measured, so only these two add up over both runs.
    assert new.about["rounds"] > old.about["rounds"] > 0 and new.about["steps"] > old.about["steps"]


@pytest.mark.slow
def test_an_audit_keeps_all_its_entries():
    old = read_json(V1.with_name("v3") / "audit.json", "audit", 1)
    new = audit_json(battgym.audit("idle", old["env_id"], episodes=8), "idle")
    assert old.keys() <= new.keys() and old["limits"]["voltage_v"].keys() <= new["limits"]["voltage_v"].keys()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the checkpoint was written with another version")  # true on other processors
@pytest.mark.parametrize(
    "run", ["v2/run-es", "v2/run-apg", "v2/run-sac", "v3/run-es", "v3/run-sac", "v3/run-apg", "v3/run-shield"]
)
def test_an_interrupted_run_goes_on(run, tmp_path):
    shutil.copytree(V1.parent / run, tmp_path, dirs_exist_ok=True)
    old = read_json(tmp_path / "training.json", "training", 1)
    with pytest.warns(UserWarning, match="written by battgym 0.2.0") if run == "v2/run-es" else nullcontext():
        record = train(old["env_id"], old["algo"], tmp_path, settings=old["settings"], draw=False)
    assert record["finished"] and record["curve"][: len(old["curve"])] == old["curve"] != record["curve"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["controller.c", "controller.onnx"])
def test_an_export_still_plays_as_its_policy(name):
    folder = V1.with_name("v3")
    policy = load_policy(folder / "run-es")
    played, wanted = (
        battgym.evaluate(each, policy.about["env_id"], episodes=2) for each in (str(folder / "export" / name), policy)
    )
    assert played.returns == pytest.approx(wanted.returns, rel=1e-3)
