"""The look-ahead keeps a way out, and guarantee (b) flags what it cannot cover. Slacks come from positions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from layouts import disc, robot
from oracles import play

import rcbf_env
from rcbf_env import Behaviour, Box, Scenario
from rcbf_env.agents.episodes import Cell
from rcbf_env.agents.episodes import play as play_cell
from rcbf_env.agents.policies import batch_policy
from rcbf_env.benchmarks.manual import pursuit
from rcbf_env.simulation import Simulation
from rcbf_env.wrappers import SafetyFilter

MODELS = ["unicycle", "integrator", "double_integrator"]


def cornered(dynamics):
    """A parked robot in a room, and a chaser on the diagonal that leads into the corner behind it."""
    chaser = robot("u", -0.5, -0.5, 0.785, behaviour=Behaviour(kind="chase", speed=0.12))
    robots = [robot("a", 0.6, 0.6, 0.785, dynamics=dynamics, drag=2, **fast(dynamics)), chaser]
    return Scenario(robots=robots, bounds=Box(low=(-1.5, -1.5), high=(1, 1)), duration=40)


def fast(dynamics):
    return {"limits": (0.44, 0.44)} if dynamics == "double_integrator" else {}


@pytest.mark.parametrize("dynamics", MODELS)
def test_a_robot_is_not_driven_into_a_corner(dynamics):
    simulation = Simulation(cornered(dynamics), 8, starts="near")
    simulation.reset(0)
    states, _ = play(simulation, batch_policy("still", simulation.world))
    assert np.linalg.norm(states[..., 0, :2] - states[..., 1, :2], axis=-1).min() > 0.2
    assert states[..., 0, :2].max() < 0.9


@pytest.mark.parametrize(
    ("method", "enemy"), [("rcbf", "chase"), ("rcbf", "herd"), ("centralized", "chase"), ("split", "chase")]
)
def test_the_stage_is_what_saves_any_method(method, enemy):
    def caught(look_ahead):
        cell = Cell("passage", method, "waypoints", enemy, 0.12, 30, gains={"look_ahead": look_ahead})
        return (play_cell(cell)["worst"].min(axis=1) < 0).sum()

    assert 3 * caught(True) < caught(False)


def test_infos_say_when_the_way_out_is_in_use():
    env = SafetyFilter(rcbf_env.parallel_env(cornered("integrator")))
    env.reset(seed=0)
    infos = [env.step({"a": [0, 0]})[4]["a"] for _ in range(400)]
    evading = np.array([info["evading"] for info in infos], bool)
    assert not evading[:20].any()
    assert evading.any()
    assert any(info["intervened"] for info in infos if info["evading"])


def test_an_agent_that_passes_by_changes_no_action():
    passer = robot("u", -2, 0.9, goal=(3, 0.9), behaviour=Behaviour(kind="goal", speed=0.15))
    simulation = Simulation(Scenario(robots=[robot("a", 0, 0), passer], duration=30), 1)
    simulation.reset(0)
    _, inputs = play(simulation, batch_policy("still", simulation.world))
    assert not inputs[..., 0, :].any()


@settings(max_examples=12)
@given(st.sampled_from(MODELS[:2]), st.floats(0.1, 1.0), st.booleans(), st.sampled_from([1, 16]), st.integers(0, 99))
def test_no_contact_comes_without_a_flag_on_its_step(dynamics, speed, look_ahead, rows, seed):
    chase = {"dynamics": "integrator", "limits": (1, 1), "behaviour": Behaviour(kind="chase", speed=speed, target="a")}
    robots = [robot("a", 0, 0, dynamics=dynamics), robot("b", 0, 0.25), robot("u", 0.7, 0, **chase)]
    room = {"bounds": Box(low=(-0.3, -0.3), high=(1, 0.5)), "obstacles": [disc(0.4, 0.4, 0.05)]}
    scenario = Scenario(robots=robots, sensing_radius=2, max_neighbours=rows, duration=6, **room)
    env = SafetyFilter(rcbf_env.parallel_env(scenario), speed_bound=speed, look_ahead=look_ahead)
    env.reset(seed=seed)
    rng = np.random.default_rng(seed)
    while env.agents:
        info = env.step({name: rng.uniform(-1, 1, 2) for name in env.agents})[4]["a"]
        if np.linalg.norm(env.unwrapped.states[0, :2] - env.unwrapped.states[2, :2]) < 0.2:
            assert info["infeasible"]
            break


def test_on_the_same_links_a_baseline_hears_only_its_neighbours():
    for name, method in pursuit.SAME_LINKS.items():
        simulation = Simulation("paper", 1, method)
        simulation.reset(0)
        simulation.step(np.zeros((3, 2)))
        peers = simulation.shield.filter.view.peers[0]
        assert set(peers["agent"][peers["seen"]].tolist()) - {0} == {1}, name


def test_full_suspicion_is_not_taken_in_by_a_feint():
    cells = (Cell("paper-walled", "rcbf", "still", "learned-league", 0.15, 10, 0, {"suspicion": s}) for s in (0.3, 1))
    trusting, wary = ((play_cell(cell)["worst"][:, 2] < 0).sum() for cell in cells)
    assert wary <= 1 < trusting


@pytest.mark.parametrize("method", ["rcbf", "decomposition"])
def test_a_robot_on_a_leash_tows_the_chain_behind_it(method):
    cell = Cell("convoy", method, "goal", "flee", 0.2, 20, 100_000, changes={"duration": 20}, starts=("near",))
    assert play_cell(cell)["worst"].min() > 0


def test_a_robot_that_its_leash_pulls_round_a_pillar_keeps_up():
    cell = Cell("paper", "rcbf", "still", "wander", 0.2, 25, changes={"dt": 0.1}, starts=("mixed",))
    assert (play_cell(cell)["worst"].min(axis=1) < 0).sum() <= 2
