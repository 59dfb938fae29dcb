import copy
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rcbf_env
import rcbf_env.agents
from rcbf_env import Controller, InputError
from rcbf_env.wrappers import SafetyFilter


def linked(env, name):
    return [other for other in env.measurements(name)["seen"] if other in env.possible_agents]


@pytest.mark.parametrize(
    ("scenario", "method", "policy"),
    [
        ("paper", "rcbf", "ram"),
        ("paper", "paper", "goal"),
        ("escort", "rcbf", "waypoints"),
        ("swarm-12", "rcbf", "goal"),
        ("crowd", "rcbf", "goal"),
    ],
)
def test_controllers_choose_the_wrappers_inputs(scenario, method, policy):
    env = SafetyFilter(rcbf_env.parallel_env(scenario, duration=6), method)
    base, act = env.unwrapped, rcbf_env.agents.load(policy, env)
    limits = {robot.name: np.array(robot.limits) for robot in base.scenario.robots}
    team = {name: Controller(base.scenario, name, method) for name in env.possible_agents}
    observations, sent, statuses = env.reset(seed=0)[0], {}, set()
    while env.agents:
        actions, decisions = act(observations), {}
        for name, controller in team.items():
            mail = [sent[other] for other in linked(base, name) if other in sent]
            nominal = actions[name] * limits[name]
            decisions[name] = controller.step(base.time, nominal=nominal, messages=mail, **base.measurements(name))
        observations, *_, infos = env.step(actions)
        for name, (applied, status, message, late) in decisions.items():
            np.testing.assert_allclose(applied / limits[name], infos[name]["action"], atol=1e-5)
            assert (status == "infeasible") == infos[name]["infeasible"]
            assert status == "infeasible" or (status == "corrected") == infos[name]["intervened"]
            assert not late
            sent[name] = json.loads(json.dumps(message))
            statuses.add(status)
    assert {"unchanged", "corrected"} <= statuses


@pytest.mark.parametrize("hears", [True, False])
def test_uneven_steps_keep_rammers_apart(hears):
    """The plant is written here, and the controllers are told wrong starts."""
    robots = [rcbf_env.Robot(name=n, dynamics="integrator", start=(9, y), limits=(1, 1)) for y, n in enumerate("ab")]
    scenario = rcbf_env.Scenario(robots=robots, obstacles=[rcbf_env.Obstacle(center=(0.5, 0.4), radius=0.2)])
    team = [Controller(scenario, name, detours=False) for name in "ab"]
    positions, time, mail = np.array([[0.0, 0.0], [0.21, 0.0]]), 0.0, [[], []]
    for hold in np.random.default_rng(0).uniform(0.002, 0.4, 200):
        decisions = []
        for i, controller in enumerate(team):
            values = [np.hypot(*positions[i] - (0.5, 0.4)) - 0.3, np.hypot(*positions[0] - positions[1]) - 0.2]
            nominal = 9 * ((positions[1], (0.5, 0.4))[i] - positions[i])
            decisions.append(controller.step(time, positions[i], nominal, values, messages=mail[i], hold=hold))
        mail = [[decisions[1].message], [decisions[0].message]] if hears else mail
        path = positions + np.linspace(0, hold, 30)[:, None, None] * np.array([d.input for d in decisions])
        assert np.linalg.norm(path[:, 0] - path[:, 1], axis=-1).min() > 0.2
        assert np.linalg.norm(path - (0.5, 0.4), axis=-1).min() > 0.3
        assert not decisions[0].late
        positions, time = path[-1], time + hold
    # They were not kept safe by being parked. One that knows where the other is also reaches the obstacle.
    assert np.hypot(*positions[1] - (0.21, 0.0)) > 0.1
    assert np.hypot(*positions[1] - (0.5, 0.4)) < 0.5 or not hears


def readings():
    env = rcbf_env.parallel_env("paper")
    env.reset(seed=0)
    return {"nominal": [0.2, 0.0], **env.measurements("robot_1")}


def test_an_input_held_too_long_is_flagged():
    controller = Controller("paper", "robot_1")
    assert [controller.step(time, **readings()).late for time in (0.0, 0.05, 0.2)] == [False, False, True]


MESSAGE = {"format": 1, "sender": "robot_2", "time": 0.0, "state": [4.0, 3.0, 0.0], "estimates": [0.0] * 16}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"state": [np.nan, 0, 0]}, "state of 'robot_1' is NaN"),
        ({"state": [0, 0]}, "the state: needs 3 numbers"),
        ({"nominal": [np.inf, 0]}, "nominal input is NaN, infinite"),
        ({"nominal": 0.1}, "needs 2 numbers"),
        ({"values": [1.0]}, "needs 7 numbers"),
        ({"values": [None] * 7}, "measured value is NaN"),
        ({"seen": {"robot2": [0, 0, 0]}}, "Did you mean 'robot_2'"),
        ({"seen": {"robot_3": [np.nan] * 3, "robot_4": []}}, "robot_4: needs 3"),
        ({"seen": [[0, 0, 0]]}, "must be a dict"),
        ({"messages": ["hello"]}, "no message of its team"),
        ({"messages": None}, "must be a list"),
        ({"messages": [{"format": 2, "sender": "robot_2", "estimates": []}]}, "format 2"),
        ({"messages": [{"format": 1, "sender": "robot_2", "estimates": [np.nan] * 16}]}, "a message is NaN"),
        ({"messages": [MESSAGE | {"estimates": [0.0] * 15}]}, "estimates: needs 16 numbers"),
        ({"messages": [MESSAGE | {"state": [0.0] * 4, "claim": [0.0] * 3}]}, "claim: needs 4 numbers"),
        ({"messages": [MESSAGE | {"state": "abc"}]}, "state: needs 3 numbers"),
        ({"messages": [MESSAGE, MESSAGE | {"time": None}]}, "time is a number"),
        ({"messages": [MESSAGE | {"time": "now"}]}, "time is a number"),
        ({"messages": [MESSAGE | {"time": np.nan}]}, "a message is NaN"),
        ({"messages": [MESSAGE | {"time": np.nan}, MESSAGE]}, "a message is NaN"),
        ({"messages": [MESSAGE | {"time": -1e14}, MESSAGE]}, "beyond"),
        ({"messages": [{"format": 1, "sender": "robot_2", "estimates": [0.0] * 16, "state": []}]}, "state: needs 3"),
        ({"time": 0.0}, "must rise"),
        ({"time": np.nan}, "time must be a number"),
        ({"hold": 0}, "hold must be above"),
    ],
)
def test_bad_input_changes_nothing(change, cause):
    controller = Controller("paper", "robot_1")
    controller.step(0.0, **readings())
    twin, good = copy.deepcopy(controller), {"time": 0.05, **readings()}
    with pytest.raises(InputError, match=cause):
        controller.step(**good | change)
    np.testing.assert_equal(controller.step(**good), twin.step(**good))


def test_one_process_per_robot_matches_the_wrapper():
    example = Path(__file__).parents[2] / "examples" / "one_process_per_robot.py"
    output = subprocess.run([sys.executable, example], capture_output=True, text=True, check=True, timeout=300).stdout
    assert float(output.split()[-1]) < 1e-6
