import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.agents.policy import load_policy
from battgym.baselines._shipped import shipped_policy, shipped_seeds
from battgym.baselines.catalog import control_ids
from battgym.envs.network import Network
from battgym.learners.es.search_space import balanced_basis
from battgym.learners.learner import safe_loss
from battgym.learners.settings import ABSENT_AIDS, tuned_settings
from battgym.learners.training import train

ID = "BattCharge-MPC-v0"
SMALL = {"num_envs": 16, "batch_size": 64}


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
def test_an_interrupted_run_resumes_and_exports_sb3s_own_actions(algo, tmp_path):
    import stable_baselines3

    def interrupt(done, _):
        if done > 2500:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(ID, algo, tmp_path, steps=3000, settings=SMALL, on_progress=interrupt)
    before, seen = json.loads((tmp_path / "training.json").read_text()), []
    record = train(ID, algo, tmp_path, steps=3000, settings=SMALL, on_progress=lambda done, _: seen.append(done))
    assert not before["finished"] and 2000 <= before["steps"] == seen[0] and record["curve"][:1] == before["curve"]
    assert record["finished"] and 3000 <= record["steps"] < 3600 and (tmp_path / "curve.png").exists()
    assert train(ID, algo, tmp_path, steps=3000, settings=SMALL, on_progress=interrupt) == record
    with pytest.raises(ValueError, match="another seed"):
        train(ID, algo, tmp_path, steps=3000, settings=SMALL, seed=1)
    with pytest.raises(ValueError, match="another max_episode_steps"):
        train(ID, algo, tmp_path, steps=3000, settings=SMALL, max_episode_steps=3)

    model = getattr(stable_baselines3, algo.upper()).load(tmp_path / "model.zip", device="cpu")
    observed = np.random.default_rng(0).uniform(-2, 2, (200, 8)).astype(np.float32)
    expected = model.predict(observed, deterministic=True)[0]
    assert np.ptp(expected) > 1e-3 and load_policy(tmp_path).act(observed) == pytest.approx(expected, abs=1e-5)
    scores = [battgym.evaluate(agent, ID, episodes=2).score for agent in (model, tmp_path, tmp_path / "model.zip")]
    assert scores == pytest.approx([scores[0]] * 3, rel=1e-3)


def test_training_overwrites_nothing_of_the_users(tmp_path):
    (tmp_path / "model.zip").write_text("mine")
    with pytest.raises(ValueError, match="would overwrite"):
        train(ID, "ppo", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("env_id", control_ids())
@pytest.mark.parametrize("algo", ["es", "ppo", "sac"])
def test_shipped_policies_were_trained_on_todays_observation_and_settings(env_id, algo):
    task = gym.make(env_id).task
    assert shipped_seeds(env_id, algo) == [0, 1, 2, 3, 4]
    for seed in range(5):
        about = shipped_policy(algo, task, seed).about
        assert list(about["scaling"]["observation"]) == [each.name for each in task.observations]
        assert np.array(list(about["scaling"]["observation"].values())) == pytest.approx(
            np.array([each[1:3] for each in task.observations])
        )
        settings = about["settings"] if algo == "es" else ABSENT_AIDS | about["settings"]
        if algo != "es":  # release 0.1.0 named the task's own shaping
            settings["shaping"] = bool(settings["shaping"])
        assert settings == tuned_settings(env_id, algo) and about["steps"] >= settings["steps"]


def test_a_policy_refuses_another_task_and_a_newer_format(tmp_path):
    shipped_policy("ppo", gym.make(ID).task).save(tmp_path / "policy.npz")
    with pytest.raises(ValueError, match=f"trained on {ID}"):
        battgym.evaluate(tmp_path, "BattCharge-LQT-v0")
    np.savez(tmp_path / "policy.npz", meta=json.dumps({"format": "battgym-policy", "format_version": 99}))
    with pytest.raises(ValueError, match="format version 99.*upgrade"):
        load_policy(tmp_path)


def interrupt_after(steps):
    def interrupt(done, _):
        if done > steps:
            raise KeyboardInterrupt

    return interrupt


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "algo"), [(ID, "es"), ("DCMotor-Speed-v0", "apg"), (ID, "shield")])
def test_a_run_in_steps_repeats_exactly_on_any_threads_and_across_an_interruption(env_id, algo, tmp_path):
    run = {"steps": 300_000, "settings": {"episodes": [1, 2], "action_change": [0.1, 0.05]} if algo == "es" else {}}
    whole = battgym.train(env_id, algo, threads=1, **run)
    with pytest.raises(KeyboardInterrupt):
        battgym.train(env_id, algo, out=tmp_path, on_progress=interrupt_after(150_000), **run)
    resumed = battgym.train(env_id, algo, out=tmp_path, threads=3, **run)
    other = battgym.train(env_id, algo, seed=1, **run)
    weights = [np.concatenate([each.ravel() for each in p.contents()[0].values()]) for p in (whole, resumed, other)]
    assert np.array_equal(weights[0], weights[1]) and not np.array_equal(weights[0], weights[2])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["curve.pdf", "curve.png", "policy.npz", "training.json"]


@pytest.mark.slow
def test_es_learns_to_track_on_another_cell():
    policy = battgym.train("BattCharge-SDRE-v0", "es", steps=5_000_000, cell="3rc")
    assert battgym.evaluate(policy, "BattCharge-SDRE-v0", episodes=3, cell="3rc").safe_score > 0.9
    with pytest.warns(UserWarning, match="another cell"):
        battgym.evaluate(policy, "BattCharge-SDRE-v0", episodes=1)


def test_the_balanced_search_moves_the_actions_as_asked_and_tells_twin_inputs_apart():
    rng, network = np.random.default_rng(0), Network((0, 1), 2, (), 1)
    observed, memory = rng.normal(size=(2000, 1)) + 0.3 * rng.normal(size=(2000, 2)), np.zeros((2000, 0))
    weights = rng.normal(0, 0.5, network.size)
    basis = balanced_basis(network, weights, np.ones(network.size), observed, memory)
    changes = 1e-4 * rng.normal(size=(1000, network.size)) @ basis.T
    usual = network.step(weights, observed, memory)[0]
    moved = [network.step(weights + each, observed, memory)[0] - usual for each in changes]
    assert np.sqrt(np.mean(np.square(moved))) == pytest.approx(1e-4, rel=0.05)
    first, second = np.array([network.split(each)[1][0, 1:3] for each in changes]).T
    assert np.std(first - second) > 1.3 * np.std(first + second)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["es", "sac"])
def test_a_task_with_nothing_tuned_trains_for_a_time(algo):
    policy = battgym.train("BattSOC-Estimate-v0", algo, seconds=1, cycle="us06")
    assert policy.about["wall_s"] >= 1 and policy.about["steps"] > 0 and np.isfinite(policy.about["validation_loss"])


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["es", "ppo"])
def test_a_truncated_checkpoint_is_named_and_the_best_policy_is_kept(algo, tmp_path):
    run = {"steps": 60_000} if algo == "es" else {"steps": 3000, "settings": SMALL}
    with pytest.raises(KeyboardInterrupt):
        train(ID, algo, tmp_path, on_progress=interrupt_after(0.8 * run["steps"]), **run)
    (checkpoint,) = tmp_path.glob("checkpoint.*")
    checkpoint.write_bytes(checkpoint.read_bytes()[:1000])
    with pytest.raises(ValueError, match=f"damaged.*delete {checkpoint.name}"):
        train(ID, algo, tmp_path, **run)
    assert load_policy(tmp_path).about["algo"] == algo
    checkpoint.unlink()
    steps = [steps for steps, _ in train(ID, algo, tmp_path, **run)["curve"]]
    assert steps == sorted(steps) and steps[-1] >= run["steps"]


def test_a_run_of_the_first_release_is_still_its_own_run(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "formats" / "v1" / "training.json", tmp_path)
    old = json.loads((tmp_path / "training.json").read_text())
    assert train(old["env_id"], old["algo"], tmp_path, seed=old["seed"], steps=old["settings"]["steps"]) == old


def test_selection_prefers_the_policy_with_the_better_safe_score():
    losses, rarely, never = np.full(100, 10.0), np.arange(100) < 10, np.zeros(100, bool)
    assert safe_loss(1.05 * losses, never) < safe_loss(losses, rarely) < safe_loss(1.15 * losses, never)
    assert safe_loss(-losses, never) < safe_loss(-losses, rarely) and safe_loss(losses, ~never) < safe_loss(
        2 * losses, ~never
    )


def test_a_policy_with_a_memory_forgets_in_a_predict_loop_and_plays_a_batch():
    from stable_baselines3.common.evaluation import evaluate_policy

    env = gym.make("BattCharge-LQT-v0")
    policy = battgym.make_agent("es", env)
    expected = [play(env, policy, seed).total_reward for seed in (5, 6)]
    assert policy.memory.any()
    assert policy.predict(env.reset(seed=5)[0])[0] == pytest.approx(play(env, policy, 5).actions[0])
    venv = battgym.make_sb3_vec("BattCharge-LQT-v0", 2, seed=5)
    assert sorted(evaluate_policy(policy, venv, 2, return_episode_rewards=True)[0]) == pytest.approx(sorted(expected))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"steps": 10, "seconds": 1}, "not both"),
        ({"seconds": -1}, "seconds must"),
        ({"settings": {"gamma": 1}}, "unknown setting of es"),
        ({"settings": {"inputs": ["colour"]}}, "choose from: soc"),
        ({"settings": {"episodes": 4}}, "episodes is a list"),
        ({"settings": {"episodes": [0, 4]}}, "episodes is two positive numbers"),
        ({"settings": {"action_change": 0.1}}, "action_change is two positive numbers"),
        ({"settings": {"action_change": ["a", "b"]}}, "action_change is two positive numbers"),
        ({"colour": 1}, "unknown keyword"),
    ],
)
def test_a_mistake_in_a_run_is_named_and_leaves_no_folder(keywords, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        battgym.train(ID, "es", out=tmp_path / "run", **keywords)
    assert not list(tmp_path.iterdir())


def test_without_torch_the_error_names_the_learners_that_need_none(monkeypatch, tmp_path):
    monkeypatch.setattr("battgym.errors.find_spec", lambda name: None)
    with pytest.raises(ImportError, match="extra 'train'.* or choose --algo es, apg or shield"):
        battgym.train("BattCharge-SDRE-v0", "ppo", steps=1000)
