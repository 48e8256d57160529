"""The recurrent network, its optimiser and apg's gradient, each against something independent."""

import gymnasium as gym
import numba
import numpy as np
import pytest

import battgym
from battgym.agents._gated_policy import GatedPolicy
from battgym.agents.batches import play_batch
from battgym.agents.episode import play
from battgym.agents.policy import load_policy
from battgym.agents.shield import GuardedLimits, Shield
from battgym.control.gated import InputScaling, Shape, apply_silu, sigmoid
from battgym.envs.finite_differences import Differentiator
from battgym.learners.apg.imitation import Teacher
from battgym.learners.apg.recurrent import episode_gradient
from battgym.learners.shield.observer import Window, likelihood_gradients
from battgym.learners.soap import Soap

MOTOR = "DCMotor-Speed-v0"
slow = pytest.mark.slow


def test_the_activations_compile_to_vector_instructions():
    """As scalar code they give the same numbers, and make training half as fast."""
    compiled = numba.njit("void(f4[::1], f4[::1])")(lambda values, slopes: apply_silu(values, slopes))
    assert "fdiv <" in compiled.inspect_llvm(compiled.signatures[0])


def test_the_quick_sigmoid_is_near_the_true_one_and_has_its_own_slope():
    v = np.linspace(-19, 19, 381)
    assert sigmoid(v)[0] == pytest.approx(1 / (1 + np.exp(-v)), abs=1e-3)
    assert sigmoid(v)[1] == pytest.approx((sigmoid(v + 1e-5)[0] - sigmoid(v - 1e-5)[0]) / 2e-5, abs=1e-7)


@slow
@pytest.mark.parametrize("reads_all", [False, True])
def test_the_gradient_through_time_is_torchs(reads_all):
    """On the shield's likelihood. The sizes are no multiples of the products' tiles."""
    import torch

    rng, shape, steps, lanes = np.random.default_rng(0), Shape(3, 1, 5, 11, 11, reads_all), 9, 10
    head = rng.normal(0, 0.3, (11, 3)), rng.normal(0, 0.2, (4, 12))
    trunk = GatedPolicy(shape, InputScaling(1, 1), shape.first_weights(rng), [0], {})
    shield = Shield(trunk, head, GuardedLimits("ab", [0, 0], None), [3, 3])
    sizes = (shape.features,), (), (), (), (2,), ()
    window = Window(*(rng.normal(0, 0.7, (steps, *each, lanes)).astype(np.float32) for each in sizes))
    window = window._replace(goes_on=np.float32(window.goes_on > -0.7), counts=np.float32(window.counts > -0.7))
    first = rng.normal(0, 0.5, (5, lanes)).astype(np.float32)
    memory = first.copy()
    ours = likelihood_gradients(shield, window, memory, shape.new_tape(steps, lanes))

    weights = [torch.tensor(each, dtype=torch.float64, requires_grad=True) for each in (*shield.weights, *shield.head)]
    encoder, cell, mix, out, by_action, into_rooms = weights
    h, loss, ones, cat = torch.tensor(first).double(), 0, torch.ones(1, lanes), torch.cat

    def gate(v):
        return 1 / (1 + (1 - v / 256) ** 256)

    def silu(v):
        return v * gate(v)

    def squash(v):
        return v / torch.sqrt(1 + v * v)

    for x, goes_on, action, last, rooms, counts in zip(*(torch.tensor(each).double() for each in window), strict=True):
        h = h * goes_on
        e = silu(encoder @ cat([h, x]))
        g, c = (cell @ cat([h, x, e])).chunk(2)
        h = h + gate(g) * (squash(c) - h)
        m = silu(mix @ cat([x, e, h]))
        y = out @ (cat([x, e, h, m]) if reads_all else m)
        units = silu(y + by_action @ torch.stack([3 * action, 2 * squash(10 * (action - last)), ones[0]]))
        mean, log_spread = (into_rooms @ cat([units, ones])).chunk(2)
        weight = counts * (log_spread.exp() + 0.03) / (1 + 4 * torch.minimum(mean**2, rooms**2))
        loss = loss + (weight.detach() * (log_spread + ((rooms - mean) / log_spread.exp()) ** 2 / 2)).sum()
    loss.backward()
    assert memory == pytest.approx(h.detach().numpy(), abs=1e-4)
    for gradient, theirs in zip(ours, weights, strict=True):
        assert gradient == pytest.approx(theirs.grad.numpy(), abs=1e-3 * float(theirs.grad.abs().max()))


@slow
@pytest.mark.parametrize(
    "env_id",
    [MOTOR, "EVEnergy-Thermal-v0", "BattCharge-LQT-v0"],
    ids=["one action", "two actions", "varying length"],
)
def test_the_gradient_through_whole_episodes_is_that_of_their_returns(env_id):
    env, rng, seeds = gym.make(env_id), np.random.default_rng(0), [1, 2, 3]
    actions = len(env.task.actions)
    shape = Shape(len(env.task.observations), actions, 6, 8, actions, True)
    policy = GatedPolicy(shape, InputScaling(5, 1), shape.first_weights(rng), [0.1] * actions, {})
    policy.weights[3][:] *= 0.05
    gradients, _, _ = episode_gradient(Differentiator(env.task), policy, seeds)

    def loss(weights, change):
        weights += change
        played = [play(env, policy, seed) for seed in seeds]
        weights -= change
        assert (len({len(each.rewards) for each in played}) > 1) == ("LQT" in env_id)
        return sum(np.log(-each.total_reward) for each in played)

    for weights, gradient in zip(policy.weights, gradients, strict=True):
        nudge = np.float32(1e-3 * gradient / np.linalg.norm(gradient))
        assert loss(weights, nudge) - loss(weights, -nudge) == pytest.approx(2 * np.vdot(gradient, nudge), rel=0.03)


def test_soap_fits_correlated_inputs_far_better_than_adam_and_resumes_exactly():
    rng = np.random.default_rng(0)
    mixing, best = np.linalg.qr(rng.normal(size=(30, 30)))[0] * np.geomspace(1, 1e-2, 30), rng.normal(size=(8, 30))
    soap, resumed, adam = (Soap([np.zeros((8, 30))]) for _ in range(3))
    adam.matrices[0]._renew_bases = lambda: None
    for k in range(1500):
        inputs, noise = mixing @ rng.normal(size=(30, 32)), 0.01 * rng.normal(size=(8, 32))
        if k == 700:
            resumed.restore(soap.state())
        for each in (soap, resumed, adam):
            each.descend([((each.matrices[0].weights - best) @ inputs + noise) @ inputs.T], 0.05 * (1 - k / 1500))
    errors = [np.abs(each.matrices[0].weights - best).mean() for each in (soap, resumed, adam)]
    assert errors[0] == errors[1] < 0.01 < errors[2] / 5


@slow
def test_apg_learns_the_motor_and_its_file_plays_alike(tmp_path):
    policy = battgym.train(MOTOR, "apg", steps=6_000_000, out=tmp_path)
    result = battgym.evaluate(policy, MOTOR, episodes=10)
    assert isinstance(policy, GatedPolicy) and result.score > 0.75
    assert battgym.evaluate(tmp_path, MOTOR, episodes=10).score == result.score
    with pytest.raises(ValueError, match=r"playing 1 episode.*call reset"):
        policy.act(np.zeros((2, 15)))
    arrays = dict(np.load(tmp_path / "policy.npz"))
    np.savez(tmp_path / "policy.npz", **arrays | {"weight_1": arrays["weight_1"][:, 1:]})
    with pytest.raises(ValueError, match="damaged policy file"):
        load_policy(tmp_path)


@slow
def test_the_perceptrons_settings_still_give_a_perceptron():
    policy = battgym.train(MOTOR, "apg", steps=20_000, settings={"net_arch": [7], "episodes": 2})
    assert [weight.shape for weight, _ in policy.layers] == [(15, 7), (7, 1)]
    assert [policy.about["settings"][name] for name in ("learning_rate", "clip", "margin_weight")] == [0.02, 1, 1]


@slow
def test_a_pupil_comes_to_act_as_its_teacher():
    env, shape = gym.make("BattCharge-MPC-v0"), Shape(8, 1, 6, 16, 1, True)
    pupil = GatedPolicy(shape, InputScaling(5, 1), shape.first_weights(np.random.default_rng(0)), [-1], {})
    teacher, soap = Teacher(env.task, "ppo", None), Soap(pupil.weights)
    for k in range(300):
        soap.descend(teacher.gradient(pupil, range(8 * k, 8 * k + 8))[0], 0.02 * (1 - k / 300))
    ours, theirs = (play_batch(env.task, each, range(10**6, 10**6 + 64)) for each in (pupil, teacher.agent))
    assert (
        np.median(np.abs(ours.time_s / theirs.time_s - 1)) < 0.03 < np.std(theirs.time_s) / np.mean(theirs.time_s) / 5
    )
    with pytest.raises(ValueError, match="cccv cannot be the teacher"):
        Teacher(env.task, "cccv", None)
