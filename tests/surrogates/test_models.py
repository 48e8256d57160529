import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.signal import lfilter

from battgym.data.cell_log import CellLog
from battgym.errors import InputError
from battgym.surrogates import Arx, NarmaL2, Narx, Sindy, collect, from_log, list_surrogates, load_surrogate, training
from battgym.surrogates.compiled import advance, hold, network_table


def response(law, seed, steps=300):
    """The trace of y[k] = law(y[k-1], u[k]) under held random inputs."""
    u, y = np.random.default_rng(seed).uniform(-1, 1, steps // 3).repeat(3), [0.0]
    for each in u[1:]:
        y.append(law(y[-1], each))
    return {"time_s": 0.5 * np.arange(steps), "u": u, "y": np.array(y)}


def bent(y, u):
    return 0.8 * np.sin(y) + (0.5 + 0.2 * np.cos(2 * y)) * u


def rms(errors):
    return np.sqrt(np.mean(errors**2))


SEEN, UNSEEN = [response(bent, seed) for seed in range(3)], response(bent, 9)


def test_arx_recovers_a_linear_filter():
    u = np.append(0, np.random.default_rng(0).normal(size=99))
    model = Arx.fit({"time_s": np.arange(100), "u": u, "y": lfilter([0.5, 0.2], [1, -1.2, 0.4], u)}, "u", "y")
    step = np.append(0, np.ones(30))
    assert model.simulate({"u": step}, {"y": 0})["y"] == pytest.approx(lfilter([0.5, 0.2], [1, -1.2, 0.4], step))


@pytest.mark.parametrize("kind", [Narx, NarmaL2])
def test_a_network_learns_what_arx_cannot(kind):
    errors = [rms(each.fit(SEEN, "u", "y", delays=1).simulate(UNSEEN)["y"] - UNSEEN["y"]) for each in (kind, Arx)]
    assert errors[0] < errors[1] / 20


def test_narma_l2_finds_f_and_g_and_its_inverse_survives_a_g_of_zero():
    y = np.linspace(-0.8, 0.8, 9)[:, None]
    f, g = NarmaL2.fit(SEEN, "u", "y", delays=1).f_and_g(y)
    assert f == pytest.approx(0.8 * np.sin(y), abs=0.005)
    assert g == pytest.approx(0.5 + 0.2 * np.cos(2 * y), abs=0.005)
    assert NarmaL2.invert(1.0, np.array([2, 1e-12, 0]), 5.0, 0.01) == pytest.approx([2, 0, 0], abs=1e-6)


def test_closed_loop_training_sees_through_noise_that_misleads_the_open_loop():
    clean = response(lambda y, u: 0.95 * y + 0.2 * u, 0, 1500)
    noisy = {**clean, "y": clean["y"] + np.random.default_rng(1).normal(0, 0.2, 1500)}
    opened, closed = (Arx.fit(noisy, "u", "y", delays=1, closed_loop_iterations=n) for n in (0, 20))
    assert rms(closed.simulate(clean)["y"] - clean["y"]) < rms(opened.simulate(clean)["y"] - clean["y"]) / 5


@pytest.mark.parametrize("chunk", [300, 10**6])
@pytest.mark.parametrize("kind", [Narx, NarmaL2])
def test_the_closed_loop_gradient_matches_finite_differences(kind, chunk, monkeypatch):
    monkeypatch.setattr(training, "_CHUNK", chunk)
    traces = [{**each, "z": np.cumsum(each["y"])} for each in SEEN]
    model = kind.fit(traces, "u", ["y", "z"], hidden=3, open_loop_iterations=1, closed_loop_iterations=0)
    runs = training.cut(model, [np.column_stack([traces[0][name][:30] for name in "yzu"])], 12, {"y": 0.3})
    errors, rows = training._errors(model, runs)
    point = np.concatenate([each.ravel() for each in model.weights.values()])
    losses = [
        [training.squared_error(training._with_weights(model, point + sign * nudge), runs) for sign in (1, -1)]
        for nudge in 1e-6 * np.eye(len(point))
    ]
    slope = training._normal_equations(model, rows, errors, runs.counts)[1]
    assert slope == pytest.approx(-np.diff(losses)[:, 0] / 4e-6, rel=1e-4, abs=1e-4)


def test_the_chapters_size_trains_and_a_seed_repeats():
    settings = {"delays": 5, "hidden": 60, "open_loop_iterations": 2, "closed_loop_iterations": 1}
    first, again, other = (Narx.fit(SEEN[0], "u", "y", seed=seed, **settings) for seed in (1, 1, 2))
    assert np.array_equal(first.output_weights, again.output_weights)
    assert not np.array_equal(first.output_weights, other.output_weights)


def test_sindy_finds_the_terms_of_a_polynomial_law():
    model = Sindy.fit(response(lambda y, u: 0.7 * y - 0.1 * y**3 + 0.4 * u + 0.2 * y * u, 0), "u", "y", degree=4)
    assert model.equations() == ["change of y = -0.3 y +0.4 u +0.2 y u -0.1 y^3"]
    assert model.next_outputs({"y": 0.5, "u": 1.0})["y"] == pytest.approx(0.8375)


def test_a_free_run_never_reads_later_outputs_and_a_prediction_only_earlier_ones():
    model, spoilt = Arx.fit(SEEN, "u", "y"), {**UNSEEN, "y": np.where(np.arange(300) < 100, UNSEEN["y"], 7.0)}
    assert np.array_equal(model.simulate(spoilt)["y"], model.simulate(UNSEEN)["y"])
    assert np.flatnonzero(model.predict(spoilt)["y"] != model.predict(UNSEEN)["y"])[0] == 101


def test_an_unstable_model_stays_finite():
    model = Arx.fit(SEEN, "u", "y")
    assert np.abs(replace(model, linear_weights=1e3 * model.linear_weights).simulate(UNSEEN)["y"]).max() < 10


def test_the_compiled_step_agrees_whatever_the_order_of_the_inputs():
    traces = [{**each, "z": np.cumsum(each["y"]), "v": each["u"][::-1] + 3} for each in SEEN]
    model = Narx.fit(traces, ["u", "v"], ["y", "z"], delays=3, open_loop_iterations=5, closed_loop_iterations=2)
    table, trace = network_table(model, ["v", "unused", "u"]), traces[0]
    inputs = list(zip(trace["v"], trace["time_s"], trace["u"], strict=True))
    regressors, outputs, found = np.empty(15), np.zeros(2), [0.0]
    hold(regressors, outputs, inputs[0])
    for each in inputs[1:]:
        advance(table, regressors, outputs, each)
        found.append(outputs[1])
    assert found == pytest.approx(model.simulate(trace)["z"], abs=1e-7)


@pytest.mark.parametrize("kind", [Arx, Narx, NarmaL2, Sindy])
def test_a_saved_model_comes_back_the_same(kind, tmp_path):
    model = kind.fit(SEEN[0], "u", "y")
    model.save(tmp_path / "model.npz")
    loaded = load_surrogate(tmp_path / "model.npz")
    assert type(loaded) is kind
    assert np.array_equal(loaded.simulate(UNSEEN)["y"], model.simulate(UNSEEN)["y"])


def test_a_damaged_file_is_refused(tmp_path):
    model = Arx.fit(SEEN, "u", "y")
    for damage in ({"linear_weights": np.ones((1, 2))}, {"scale": model.scale * np.nan}, {"delays": 3}):
        replace(model, **damage).save(tmp_path / "model.npz")
        with pytest.raises(InputError, match="damaged"):
            load_surrogate(tmp_path / "model.npz")


def test_shipped_models_run_without_torch_or_pysindy():
    code = (
        "import sys; from battgym.surrogates import *; models = [load_surrogate(name) for name in list_surrogates()]\n"
        "for m in models: m.simulate({name: [m.fitted_range(name)[0]] * 3 for name in m.inputs + m.outputs})\n"
        "print(len(models), {'torch', 'pysindy'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == f"{len(list_surrogates())} set()"


@pytest.mark.parametrize("env_id", ["BattCharge-MPC-v0", "BattCharge-LQT-v0", "EVEnergy-Thermal-v0"])
def test_collected_traces_repeat_and_can_be_fitted(env_id):
    first, again = (collect(gym.make(env_id), episodes=2, seed=4) for _ in range(2))
    assert np.array_equal(first[1]["soc"], again[1]["soc"])
    fitted = Arx.fit(first, "current_a", "soc", delays=1).predict(first[0])["soc"]
    assert rms(fitted - first[0]["soc"]) < rms(np.diff(first[0]["soc"])) / 2


def test_a_resampled_log_keeps_its_charge():
    trace = from_log(CellLog("log", [5, 6, 6, 20, 35], [0, 36, 9, 0, -1.2], [3, 4, 4, 4, 3]), 10, 0.1, soc=0.5)
    assert trace["time_s"] == pytest.approx([0, 10, 20, 30])
    assert trace["soc"] == pytest.approx([0.5, 0.6, 0.6 - 6 / 360, 0.55])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Narx.fit(SEEN, "current", "y"), "choose from: time_s, u, y"),
        (lambda: Narx.fit(SEEN, "y", "y"), "twice"),
        (lambda: Narx.fit([], "u", "y"), "no step"),
        (lambda: Narx.fit("log.csv", "u", "y"), "from_log"),
        (lambda: Narx.fit({**UNSEEN, "u": UNSEEN["u"][1:]}, "u", "y"), "equally long"),
        (lambda: Narx.fit({**UNSEEN, "u": UNSEEN["u"] * np.nan}, "u", "y"), "u is not finite"),
        (lambda: Narx.fit({**UNSEEN, "y": np.ones(300)}, "u", "y"), "never changes"),
        (lambda: Narx.fit({**UNSEEN, "time_s": np.arange(300) ** 2}, "u", "y"), "even step"),
        (lambda: Narx.fit(response(bent, 0, 6), "u", "y", delays=5), "too few"),
        (lambda: NarmaL2.fit(SEEN, ["u", "time_s"], "y"), "exactly one"),
        (lambda: Arx.fit(SEEN, "u", "y").simulate({"u": [0, 1]}), "start="),
        (lambda: Arx.fit(SEEN, "u", "y").predict({**UNSEEN, "time_s": np.arange(300)}), "resample"),
        (lambda: load_surrogate("motor"), "motor/narx"),
        (lambda: collect(gym.make("CartPole-v1")), "battgym environment"),
        (lambda: collect(gym.make("DCMotor-Speed-v0"), "pid"), "make_agent"),
    ],
)
def test_a_mistake_names_its_cure(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
