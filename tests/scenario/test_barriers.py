"""Users' barriers: in each method, in the log and the plots, and their mistakes."""

import json

import numpy as np
import pytest

import rcbf_env
from rcbf_env import Barrier, Behaviour, Goal, InputError, Robot, Scenario
from rcbf_env.agents.policies import batch_policy
from rcbf_env.benchmarks import record_run
from rcbf_env.simulation import Simulation
from rcbf_env.wrappers import SafetyFilter

MODEL = {"dynamics": "integrator", "limits": (0.3, 0.3)}
TEAM = [
    Robot(name="a", start=(0, 0), goal=Goal(center=(3, 0), radius=0.2), **MODEL),
    Robot(name="b", start=(1, 1), goal=Goal(center=(-2, 1), radius=0.2), **MODEL),
    Robot(name="c", start=(1, -1), **MODEL),
    Robot(name="other", start=(-5, 5), behaviour=Behaviour(kind="still"), **MODEL),
]


def behind(p):
    """a stays west of the midpoint of b and c."""
    return (p[1, 0] + p[2, 0]) / 2 - p[0, 0]


def scenario(function=behind, robots=("a", "b", "c"), **keywords):
    barrier = Barrier("behind", robots, function, **keywords)
    return Scenario(robots=TEAM, barriers=[barrier], duration=6, links=[("a", "b"), ("b", "c"), ("c", "other")])


def run(env):
    env.reset(seed=0)
    values = []
    while env.agents:
        env.step({"a": [1, 0], "b": [-1, 0], "c": [0, 0]})
        values.append(behind(env.unwrapped.states))
    return np.array(values)


@pytest.mark.parametrize("method", ["rcbf", "paper", "centralized"])
def test_each_method_keeps_it(method):
    env = SafetyFilter(rcbf_env.parallel_env(scenario()), method)
    assert 0 < run(env).min() < 0.5
    assert env.log.violations == []


def test_the_log_names_it_once():
    env = SafetyFilter(rcbf_env.parallel_env(scenario()), "none")
    values = run(env)
    (violation,) = env.log.violations
    assert (violation.constraint, violation.party) == ("barrier:behind", "team")
    assert (violation.start, violation.depth) == pytest.approx((2.2, -values.min()))


def test_every_way_to_write_it_gives_the_same_run():
    written = {"name": "behind", "robots": ["a", "b", "c"], "value": "(x2 + x3) / 2 - x1"}
    forms = [
        scenario(),
        scenario(gradient=lambda p: [[-1, 0], [0.5, 0], [0.5, 0]]),
        scenario(lambda p: p[..., 1:, 0].mean(axis=-1) - p[..., 0, 0]),
        scenario().replace(barriers=[written]),
    ]
    first, *others = (run(SafetyFilter(rcbf_env.parallel_env(form))) for form in forms)
    np.testing.assert_allclose(others, [first] * 3, atol=1e-6)
    assert forms[-1].model_dump(mode="json")["barriers"] == [written]


def test_with_a_lipschitz_constant_it_holds_with_every_message_lost():
    def huddle(p):
        return 1.4 - np.linalg.norm(p - p.mean(axis=-2, keepdims=True), axis=-1).max(axis=-1)

    gains = {"alpha": 100, "team_margin": 1e-3}
    simulation = Simulation(scenario(huddle, lipschitz=1.0), 16, gains=gains, message_loss=1.0)
    # A stand-off replaces the wide margin to an unheard teammate, which would leave the governor nothing to do.
    simulation.shield.filter.tuning["standoff"] = 1e-9
    simulation.reset(0)
    act, values = batch_policy("bang-bang", simulation.world), []
    for _ in range(200):
        simulation.step(act())
        values.append(huddle(simulation.world.states[:, :3]))
    assert 0 < np.min(values) < 0.01


def test_a_saved_run_holds_it(tmp_path):
    record_run(scenario(), "none", "goal", 0, tmp_path)
    assert "barrier:behind" in (tmp_path / "violations.csv").read_text()
    assert "behind" in json.dumps(json.loads((tmp_path / "summary.json").read_text()))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"function": lambda p: p[0] - p[1]}, r"must return shape \(\), but returned shape \(2,\)"),
        ({"function": lambda p: p[3, 0]}, r"fails on an array of shape \(3, 2\)"),
        ({"function": lambda p: None}, "is not finite"),
        ({"function": lambda p: 1.0}, "no input moves"),
        ({"function": lambda p: p[1, 0], "robots": ["a", "other"]}, "no input moves"),
        ({"function": lambda p: p[0, 0], "robots": ["other"]}, "no input moves"),
        ({"function": "x1"}, "must be callable"),
        ({"robots": "abc"}, "needs a list of robots"),
        ({"robots": ["a", "b", "d"]}, "unknown robot 'd'"),
        ({"gradient": lambda p: [[1, 0], [0.5, 0], [0.5, 0]]}, "off from finite differences by 2"),
        ({"gradient": lambda p: np.zeros(6)}, r"must return shape \(3, 2\)"),
        ({"lipschitz": 0.5}, "has slope 1, above its lipschitz"),
        ({"lipschitz": -1}, "must be above 0"),
        ({"function": lambda p: 9 - p[0] @ p[0], "lipschitz": 1}, "above its lipschitz"),
    ],
)
def test_mistakes_are_caught_at_construction(keywords, message):
    with pytest.raises(InputError, match=message):
        rcbf_env.parallel_env(scenario(**keywords))


def test_a_barrier_that_is_flat_at_the_start_or_undefined_far_out_is_accepted():
    for function in (lambda p: min(1, 3 - p[0, 0]), lambda p: np.sqrt(p[0, 0] + 1)):
        assert rcbf_env.parallel_env(scenario(function)).reset()[1]["a"]["min_barrier"] == 1


def test_lipschitz_need_only_hold_within_the_bounds():
    robot = {"name": "a", "dynamics": "integrator", "limits": (1, 1), "start": (1, 3)}
    keys = {"robots": [robot], "barriers": [{"name": "high", "robots": ["a"], "value": "y1^2 / 2 - 1", "lipschitz": 4}]}
    env = rcbf_env.parallel_env(Scenario(**keys, bounds={"low": (0, 0), "high": (6, 4)}))
    assert env.reset(seed=0)[1]["a"]["cost"] == 0
    with pytest.raises(InputError, match=r"has slope 5, above its lipschitz of 4.0, at \[\[.*, 5.0\]\]"):
        rcbf_env.parallel_env(Scenario(**keys, bounds={"low": (0, 0), "high": (6, 5)}))
