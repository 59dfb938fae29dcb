"""The log's events, against episodes worked out by hand."""

import dataclasses
import itertools

import numpy as np
import pytest
from layouts import disc, robot, tether

import rcbf_env
from rcbf_env import Behaviour, Escort, InputError, Scenario, agents
from rcbf_env.wrappers import SafetyFilter


def walker(name, x, y, **keywords):
    """It covers 0.1 m a tick."""
    return robot(name, x, y, dynamics="integrator", limits=(1, 1), **keywords)


def logged(robots, moves, **keywords):
    """The wrapper, after robot a made each move along x and the others stood still."""
    env = SafetyFilter(rcbf_env.parallel_env(Scenario(robots=robots, dt=0.1, **keywords)), "none")
    env.reset()
    for move in moves:
        env.step({agent: [move * (agent == "a"), 0] for agent in env.agents})
    return env


def assert_events(env, *expected):
    found = [dataclasses.astuple(event)[:-1] for event in env.log.violations]
    assert found == [pytest.approx(event) for event in expected]
    assert env.log.totals["violations"] == len(expected)


def test_each_spell_is_one_event_with_its_start_end_and_depth():
    env = logged([walker("a", 0, 0)], [1] * 10 + [-1] * 3, obstacles=[disc(0.55, 0, 0.2)])
    assert_events(
        env,
        (0, "a", "obstacle:obstacle_1", "static", 0.2, 0.9, 0.3),
        (0, "a", "obstacle:obstacle_1", "static", 1.1, 1.3, 0.15),
    )


@pytest.mark.parametrize("graph", [{}, {"sensing_radius": 0.6}], ids=["links", "radius"])
def test_what_teammates_share_is_logged_once(graph):
    env = logged([walker("a", 0, 0), walker("b", 0.35, 0)], [1] * 10, tethers=[tether(0.5)], **graph)
    assert_events(env, (0, "a", "collision:b", "team", 0.1, 0.6, 0.2), (0, "a", "tether:b", "team", 0.8, 1.0, 0.15))


def test_a_barrier_is_logged_once_under_its_first_controllable_robot():
    robots = [walker("c", 0, 1, behaviour=Behaviour(kind="still")), walker("a", 0, 0), walker("b", 0, 2)]
    env = logged(robots, [1] * 5, escorts=[Escort(robots=("a", "b"), target="c", reach=0.12)])
    assert_events(env, (0, "a", "barrier:escort_1", "uncontrolled", 0.2, 0.5, 0.13))


def test_a_collision_is_logged_though_only_one_robot_has_a_row_for_it():
    robots = [walker("a", 0, 0), walker("b", -0.05, 0), walker("c", 0.18, 0)]
    env = logged(robots, [0], sensing_radius=1.0, max_neighbours=1)
    assert_events(env, (0, "a", "collision:b", "team", 0, 0.1, 0.15), (0, "c", "collision:a", "team", 0, 0.1, 0.02))


def test_a_reset_ends_every_event_and_clear_forgets_them():
    env = logged([walker("b", 0.1, 0, behaviour=Behaviour(kind="still")), walker("a", 0, 0)], [0, 0])
    env.reset()
    env.step({"a": [0, 0]})
    assert_events(env, *((i, "a", "collision:b", "uncontrolled", 0, end, 0.1) for i, end in enumerate((0.2, 0.1))))
    env.log.clear()
    assert_events(env)


@pytest.mark.parametrize("unsifted", [1, 50, 100_000])
@pytest.mark.parametrize("limit", [7, 100_000])
def test_the_log_agrees_with_the_infos_and_keeps_the_latest(limit, unsifted, monkeypatch):
    monkeypatch.setattr("rcbf_env.wrappers.log.UNSIFTED", unsifted)
    env = SafetyFilter(rcbf_env.parallel_env(uncontrolled="flee", uncontrolled_speed=0.22), "paper", log_limit=limit)
    observations, _ = env.reset(seed=0)
    policy, steps = agents.load("bang-bang", env), {"intervened": [], "infeasible": []}
    for tick in range(200):
        actions = policy(observations)
        observations, _, _, _, infos = env.step(actions)
        for (agent, info), key in itertools.product(infos.items(), steps):
            if info[key]:
                steps[key].append((0, agent, tick * 0.05, np.linalg.norm(info["action"] - actions[agent])))
    log = env.log
    for key, found, total in (
        ("intervened", log.interventions, "interventions"),
        ("infeasible", log.infeasible_steps, "infeasible_steps"),
    ):
        assert log.totals[total] == len(steps[key]) > 7
        assert [entry[:4] for entry in found.tolist()] == [
            pytest.approx(step, abs=1e-6) for step in steps[key][-limit:]
        ]


def test_a_bad_limit_is_refused():
    with pytest.raises(InputError, match="log_limit"):
        SafetyFilter(rcbf_env.parallel_env(), log_limit=0)
