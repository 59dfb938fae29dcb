"""The observer, the links that feed it, and what a robot cannot know."""

import copy

import numpy as np
import pytest
from layouts import robot
from oracles import play
from scipy.integrate import solve_ivp

from rcbf_env import Dynamics, Robot, Scenario
from rcbf_env.agents.policies import batch_policy
from rcbf_env.simulation import Simulation

both_filters = pytest.mark.parametrize("method", ["paper", "rcbf"])
CHAIN = [("a", "b"), ("b", "c")]


def started(scenario, method, worlds=1, gains=None, **keywords):
    simulation = Simulation(scenario, worlds, method, gains, **keywords)
    simulation.reset(0)
    return simulation


def estimates(simulation):
    """``(units, robots, 2)``"""
    return simulation.shield.filter.observer.estimates[..., :2]


def test_follows_equation_7():
    """Three parked robots estimate a fourth that circles, from wrong first guesses."""
    laplacian_and_pin = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 2]])

    def target(t):
        return np.array([3 + np.sin(0.2 * t), 1 - np.cos(0.2 * t)])

    def printed(t, y):
        guesses, gains = y[:6].reshape(3, 2), y[6:]
        xi = laplacian_and_pin @ guesses - np.outer([0, 0, 1], target(t))
        return np.append(-gains[:, None] * xi, 2 * 2.0 * (xi**2).sum(axis=1) - 0.01 * gains)

    robots = [robot(name, -5 * i, 9) for i, name in enumerate("abc")]
    robots.append(robot("d", 3, 0, dynamics="integrator", behaviour={"kind": "still"}))
    scenario = Scenario(robots=robots, links=[*CHAIN, ("c", "d")], dt=0.001)
    simulation = started(scenario, "paper", uncontrolled=lambda t, _: [(target(t + 0.001) - target(t)) / 0.001])
    first = np.array([[4.0, 1.0], [2.0, 0.0], [3.0, -1.0]])
    estimates(simulation)[:, 3] = first
    play(simulation, lambda: np.zeros((3, 2)), 2001)
    expected = solve_ivp(printed, (0, 2), np.append(first, [2, 2, 2]), rtol=1e-9).y[:, -1]
    assert estimates(simulation)[:, 3].ravel() == pytest.approx(expected[:6], abs=0.005)
    assert simulation.shield.filter.observer.beliefs["gain"][:, 3] == pytest.approx(expected[6:], rel=0.02)


@both_filters
@pytest.mark.parametrize("links", [{}, {"dt": 0.1}, {"message_loss": 0.5, "message_delay": 0.1}], ids=str)
def test_converges_once_the_robots_stop(method, links):
    robots = [robot(name, 0, 5 * i) for i, name in enumerate("abc")]
    simulation = started(Scenario(robots=robots, links=CHAIN, **links), method)
    play(simulation, lambda: np.full((3, 2), [1.0, 0.1]), 60)
    assert np.abs(estimates(simulation) - simulation.world.states[0, :, :2]).max() > 0.01
    play(simulation, lambda: np.zeros((3, 2)), 900)
    assert np.abs(estimates(simulation) - simulation.world.states[0, :, :2]).max() < 1e-3


@both_filters
def test_tracks_a_drift_without_lag(method):
    """The robots ride a whirlpool at 0.5 m/s or more. Without f in the observer, estimates would trail far behind."""
    whirl = Dynamics(lambda x: 0.25 * x[..., ::-1] * [-1, 1], lambda x: np.eye(2), state_size=2, input_size=2)
    robots = [Robot(name=n, dynamics=whirl, start=(2 + 9 * i, 0), limits=(9, 9)) for i, n in enumerate("cab")]
    # Messages are a tick old, which is all the lag that remains.
    simulation = started(Scenario(robots=robots, links=CHAIN, dt=0.02), method, gains={"observer_gain": 2.0})
    estimates(simulation)[1, 0] += 0.5
    play(simulation, lambda: np.zeros((3, 2)), 400)
    before = simulation.world.states[0, 0].copy()
    simulation.step(np.zeros((3, 2)))
    assert not simulation.shield.reports["intervened"].any()
    assert np.linalg.norm(estimates(simulation)[1, 0] - before) < 0.06


@both_filters
@pytest.mark.parametrize(("links", "seen"), [([("a", "b"), ("b", "c")], False), ([("a", "c")], True)])
def test_an_action_rests_on_local_information_alone(method, links, seen):
    """Robot c jumps round robot a, so that a's measured values stay as they are."""
    robots = [robot("a", 0, 0), robot("b", -2, 0), robot("c", 0.6, 0)]
    simulation = started(Scenario(robots=robots, links=links), method)
    actions = np.array([[1.0, 0.0], [0.0, 0.0], [0.0, 0.0]])
    for _ in range(100):
        simulation.step(actions)
        if simulation.shield.reports["intervened"][0]:
            break
    applied = []
    for angle in (0.0, 2.0):
        twin = copy.deepcopy(simulation)
        world = twin.world
        offset = complex(*world.states[0, 2, :2] - world.states[0, 0, :2]) * np.exp(1j * angle)
        world.states[0, 2] = *(world.states[0, 0, :2] + np.array([offset.real, offset.imag])), angle
        for model, agents in world.layout.groups:
            model.place(world.bodies, world.all.worlds, agents)
        applied.append(twin.shield.apply(world.all, actions)[0].tolist())
    assert applied[0] != [1, 0]
    assert (applied[0] != applied[1]) == seen


def trail(ticks, worlds=1, **links):
    """How many ticks old b's knowledge of a is, ``(ticks, worlds)``, while a drives straight on."""
    simulation = started(Scenario(robots=[robot("a", 0, 0), robot("b", 0, 5)], **links), "rcbf", worlds)
    actions, ages = np.tile([1.0, 0.0], (2 * worlds, 1)), []
    for tick in range(ticks):
        simulation.step(actions)
        ages.append(tick - estimates(simulation)[1::2, 0, 0] / 0.011)
    return np.round(ages, 6)


def test_messages_are_lost_delayed_and_cut_off_as_asked():
    assert (trail(10) == 0).all()
    assert trail(6, message_delay=0.15)[:, 0].tolist() == [0, 1, 2, 3, 3, 3]
    assert trail(4, message_delay=0.01)[:, 0].tolist() == [0, 1, 1, 1]
    assert trail(7, outages=[(0.09, 0.24)])[:, 0].tolist() == [0, 0, 1, 2, 3, 0, 0]
    assert trail(5, message_loss=1)[:, 0].tolist() == [0, 1, 2, 3, 4]
    assert (trail(100, 40, message_loss=0.3)[1:] > 0).mean() == pytest.approx(0.3, abs=0.03)


def test_noise_fills_its_bound_and_spares_the_judge():
    simulation = started(Scenario(robots=[robot("a", 0, 0), robot("b", 0, 5)], noise=0.1), "rcbf", 500)
    simulation.step(np.zeros((1000, 2)))
    errors = simulation.shield.filter.view.rows["value"] - 4.8
    assert -0.1 <= errors.min() < -0.095
    assert 0.095 < errors.max() <= 0.1
    assert simulation.world.outcomes["min_barrier"] == pytest.approx(4.8)


@both_filters
def test_a_robot_out_of_range_changes_nothing(method):
    paths = []
    for y in (3.0, 30.0):
        robots = [robot("a", 0, 0, goal=(2, 0)), robot("b", 1, 0), robot("c", 1, y, goal=(0, y))]
        simulation = started(Scenario(robots=robots, sensing_radius=1.0, duration=8), method)
        paths.append(play(simulation, batch_policy("goal", simulation.world))[0][:, 0, :2])
    np.testing.assert_array_equal(*paths)


def test_ranging_between_two_pieces_of_news_is_not_taken_for_speed():
    simulation = Simulation("paper-walled", 12, uncontrolled="chase", uncontrolled_speed=0.1, message_loss=0.8)
    simulation.reset(0)
    act, learned = batch_policy("random", simulation.world), []
    for _ in range(400):
        simulation.step(act())
        learned.append(simulation.shield.filter.observer.beliefs["top_speed"][1::3, 3].copy())  # robot_2's, by relay
    assert np.median(learned[100:]) == pytest.approx(0.1, rel=0.4)
