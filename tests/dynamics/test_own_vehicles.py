"""A user's model with a fallback and a footprint, its compiling, and ``check_model``."""

import numpy as np
import pytest

import rcbf_env
from rcbf_env import Dynamics, Goal, InputError, Obstacle, Robot, Scenario, check_model
from rcbf_env.agents.scripted import Scripted
from rcbf_env.kernels import stock
from rcbf_env.simulation import Simulation

CURRENT = np.array([0.1, 0.0])


def left(x):
    return np.array([-np.sin(x[2]), np.cos(x[2])])


def dubins(**keys):
    """1 m/s, and at most 2 rad/s."""
    parts = {"fallback": lambda x: [2.0], "footprint": lambda x: (x[:2] + 0.5 * left(x), 0.5)} | keys
    f, g = lambda x: np.array([np.cos(x[2]), np.sin(x[2]), 0]), lambda x: np.array([[0], [0], [1.0]])
    return Dynamics(f, g, state_size=3, input_size=1, **parts)


def plane(dynamics, **keys):
    return Robot(name="a", dynamics=dynamics, start=(0, 0.25, 0), limits=(2,), radius=0.2, **keys)


def flown(robot, policy, method="rcbf", duration=8.0):
    scenario = Scenario(robots=[robot], obstacles=[Obstacle(center=(3, 0), radius=0.5)], duration=duration, dt=0.1)
    simulation = Simulation(scenario, 1, method)
    simulation.reset(0)
    act, path = Scripted(policy, simulation.world), []
    for _ in range(scenario.steps):
        simulation.step(act())
        path.append(simulation.world.states[0, 0, :2].copy())
    return np.array(path), simulation


COMPILED = dubins(compiled=not stock.in_use)  # Stock numba refuses a list that mixes 0 and 1.0.


def test_an_aircraft_with_a_footprint_is_safe_and_runs_inside_the_step():
    gaps = {}
    for method in ("none", "rcbf"):
        path, simulation = flown(plane(COMPILED), "ram", method)
        gaps[method] = np.linalg.norm(path - (3, 0), axis=1).min() - 0.7
    assert gaps["none"] < 0 < gaps["rcbf"] < 0.2
    assert (simulation.shield.recorder().tape(simulation.run_tick) is None) == stock.in_use


def test_it_goes_the_same_way_in_python():
    paths = [flown(plane(model), "ram", duration=3.0)[0] for model in (COMPILED, dubins(compiled=False))]
    np.testing.assert_allclose(*paths, atol=1e-6)


@pytest.mark.parametrize("goal", [(6, 0), (-3, -2)], ids=str)
def test_the_goal_policy_flies_it(goal):
    path, _ = flown(plane(COMPILED, goal=Goal(center=goal, radius=0.3)), "goal", duration=20.0)
    assert np.linalg.norm(path - goal, axis=1).min() < 0.3


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"fallback": lambda x: [2.5]}, "its fallback is 0.5 beyond its limits"),
        ({"fallback": lambda x: [1.9]}, "its footprint leaves itself by 0.002[45]\\d* m"),
        ({"fallback": lambda x: [2.0 if x[0] < 1 else 0.0]}, r"state \[1\.\d+, .*leaves itself by 0.05 m"),
        ({"footprint": lambda x: (x[:2] + 0.5 * left(x), 0.4)}, "its position is 0.1 m outside its footprint"),
    ],
)
def test_a_footprint_that_does_not_hold_is_refused_with_a_state(keys, cause):
    with pytest.raises(InputError, match=cause):
        rcbf_env.parallel_env(Scenario(robots=[plane(dubins(compiled=False, **keys))]))


def test_an_aircraft_without_a_footprint_runs_with_a_warning():
    robot = plane(dubins(fallback=None, footprint=None, point=lambda x: x[:2] + left(x)[::-1] * (0.5, -0.5)))
    with pytest.raises(InputError, match=r"at the state \[0.0, 0.25, 0.0\]: no input .* 1 m/s"):
        check_model(robot)
    with pytest.warns(UserWarning, match="guarantee does not hold"):
        assert len(flown(robot, "still", duration=0.5)[0]) == 5


def test_a_point_that_the_position_does_not_head_for_is_found():
    def f(x):
        return np.array([x[2], x[3], -x[2] - 3 * x[3], 3 * x[2] - x[3]])  # It spirals in.

    point = lambda x: x[:2] + np.array([x[2] - 3 * x[3], 3 * x[2] + x[3]]) / 10  # noqa: E731
    spinner = Dynamics(f, lambda x: np.eye(4)[:, 2:], state_size=4, input_size=2, point=point, compiled=False)
    with pytest.raises(InputError, match="its position moves off the way there"):
        check_model(Robot(name="a", dynamics=spinner, start=(0, 0, 0, 0), limits=(1, 1)))


def test_a_model_without_a_footprint_still_sees_outside_values_change(monkeypatch):
    boat = Dynamics(lambda x: CURRENT, lambda x: np.eye(2), state_size=2, input_size=2)
    env = rcbf_env.parallel_env(Scenario(robots=[Robot(name="a", dynamics=boat, start=(0, 0), limits=(1, 1))], dt=1))
    env.reset()
    env.step({"a": [0, 0]})
    monkeypatch.setitem(globals(), "CURRENT", np.array([0.0, 0.2]))
    env.step({"a": [0, 0]})
    np.testing.assert_allclose(env.states[0], [0.1, 0.2])


def test_a_new_env_sees_an_outside_value_that_has_changed_since_it_was_compiled():
    current = np.array([0.1, 0.0])
    boat = Dynamics(lambda x: current, lambda x: np.eye(2), state_size=2, input_size=2, compiled=True)
    for speed in (0.1, 0.3):
        current[0] = speed
        env = rcbf_env.parallel_env(
            Scenario(robots=[Robot(name="a", dynamics=boat, start=(0, 0), limits=(1, 1))], dt=1)
        )
        env.reset()
        env.step({"a": [0, 0]})
        np.testing.assert_allclose(env.states[0], [speed, 0])


def test_a_function_that_fails_far_away_is_named():
    model = dubins(footprint=lambda x: (x[:2] + 0.5 * left(x), 0.5 if x[0] > -4 else np.nan), compiled=False)
    env = rcbf_env.parallel_env(Scenario(robots=[plane(model)]))
    with pytest.raises(InputError, match=r"footprint is not finite at \[-5"):
        env.reset(options={"states": [[-5, 0, 0]]})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"fallback": None}, "both a fallback and a footprint"), ({"footprint": lambda x: x[:2]}, r"shape \(3,\)")],
)
def test_mistakes_are_caught_at_construction(keys, cause):
    with pytest.raises(InputError, match=cause):
        dubins(**keys)


@pytest.mark.parametrize("goal", [(0, 3), (6, 0.3), (-3, -1)], ids=str)
def test_the_goal_policy_aims_a_thrust_that_only_yaw_can_turn(goal):
    hovercraft = Dynamics(
        f=lambda x: np.array([x[3], x[4], 0.0, -2 * x[3], -2 * x[4]]),
        g=lambda x: np.array([[0, 0], [0, 0], [0, 1], [np.cos(x[2]), 0], [np.sin(x[2]), 0]]),
        state_size=5,
        input_size=2,
        fallback=lambda x: (0.0, 0.0),
        footprint=lambda x: (x[0] + x[3] / 4, x[1] + x[4] / 4, np.hypot(x[3], x[4]) / 4),
        compiled=False,
    )
    robot = Robot(name="a", dynamics=hovercraft, start=(0,) * 5, limits=(2, 2), goal=Goal(center=goal, radius=0.3))
    path, _ = flown(robot, "goal", duration=16.0)
    assert np.linalg.norm(path[-1] - goal) < 0.3
    assert np.linalg.norm(path - (3, 0), axis=1).min() > 0.6
