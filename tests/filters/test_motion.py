"""Robots move as a person would expect, whatever their size, model and tick."""

import numpy as np
import pytest
from oracles import play

from rcbf_env import Behaviour, Box, Goal, Polygon, Robot, Scenario, parallel_env
from rcbf_env.agents.policies import batch_policy
from rcbf_env.benchmarks.manual.scorecard import mechanisms, trials
from rcbf_env.benchmarks.outside import circle
from rcbf_env.simulation import Simulation
from rcbf_env.wrappers import SafetyFilter

MODELS = {
    "integrator": {"dynamics": "integrator", "limits": (1, 1)},
    "unicycle": {"limits": (1, 2), "offset": 0.1},
    "forwards only": {"limits": (1, 2), "offset": 0.1, "lower_limits": (0, -2)},
    "double integrator": {"dynamics": "double_integrator", "limits": (2, 2), "drag": 2},
    "late": {"dynamics": "integrator", "limits": (1, 1), "latency": 0.15, "acceleration": 2},
    "car": {"dynamics": "car", "limits": (3, 0.6), "wheelbase": 0.3, "top_speed": 1},
}


def rover(model, start, goal, **keys):
    keys = {"name": "a", "radius": 0.25} | MODELS[model] | keys
    turns = keys.get("dynamics", "unicycle") in ("unicycle", "car")
    heading = np.arctan2(goal[1] - start[1], goal[0] - start[0])
    return Robot(
        start=(*start, heading) if turns else start, goal=Goal(center=goal, radius=1.2 * keys["radius"]), **keys
    )


def drive(scenario, policy="goal"):
    """Positions ``(ticks, robots, 2)``, and when all robots were first in their goals. Nothing may be violated."""
    simulation = Simulation(scenario, 1)
    simulation.reset(0)
    states, _ = play(simulation, batch_policy(policy, simulation.world))
    assert simulation.world.outcomes["worst"].min() > 0
    return states[:, 0, :, :2], simulation.world.endings["success"][0]


def people(tmp_path, *walks):
    """Each walk is where somebody is at 0 s and at 80 s."""
    lines = [
        f"{frame},{i},{x},{y}" for i, walk in enumerate(walks) for frame, (x, y) in zip((0, 2000), walk, strict=True)
    ]
    (tmp_path / "people.csv").write_text("\n".join(["frame,id,x,y", *lines]))
    return {"crowds": [{"tracks": tmp_path / "people.csv"}], "sensing_radius": 5}


GROUPS = {
    "one": [(0, 0.1)],
    "dead ahead": [(0, 0)],
    "a row": [(0, y) for y in (-0.9, -0.3, 0.3, 0.9)],
    "a bay": [(-0.5, -1.0), (0, -0.55), (0.2, 0), (0, 0.55), (-0.5, 1.0)],
}


@pytest.mark.parametrize("dt", [0.05, 0.2])
@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("model", MODELS)
def test_it_gets_past_people_who_stand(model, group, dt, tmp_path):
    crowd = people(tmp_path, *[(place, place) for place in GROUPS[group]])
    arrival = drive(Scenario(robots=[rover(model, (-3, 0), (3, 0))], dt=dt, duration=24, **crowd))[1]
    if arrival >= 24 and (model, group) in (("forwards only", "a row"), ("forwards only", "a bay"), ("car", "a bay")):
        pytest.xfail("it stays safe, but has no room to turn round in the notch that it drives into")
    assert arrival < 24


@pytest.mark.parametrize("model", ["integrator", "unicycle"])
def test_it_gets_past_a_row_of_robots_that_nobody_controls(model):
    still = {"dynamics": "integrator", "limits": (1, 1), "radius": 0.25, "behaviour": Behaviour(kind="still")}
    row = [Robot(name=f"s{i}", start=place, **still) for i, place in enumerate(GROUPS["a row"])]
    assert drive(Scenario(robots=[rover(model, (-3, 0), (3, 0)), *row], duration=24))[1] < 24


@pytest.mark.parametrize("pace", [0.15, 0.4, 0.7])
@pytest.mark.parametrize("model", ["integrator", "unicycle", "double integrator"])
def test_a_passer_by_does_not_drag_it_aside(model, pace, tmp_path):
    for early in (0.25, 0.0, -0.25):
        crowd = people(tmp_path, [(0, -3 * pace - early), (0, 77 * pace - early)])
        positions, time = drive(Scenario(robots=[rover(model, (-3, 0), (3, 0))], duration=14, **crowd))
        assert np.abs(positions[..., 1]).max() < 2
        assert time < 14


@pytest.mark.parametrize(
    ("width", "offset", "dt"), [(0.52, 0.1, 0.05), (0.5, 0.15, 0.1), (0.7, 0.05, 0.02), (0.9, 0.2, 0.05)]
)
def test_a_body_on_its_axle_takes_a_bent_corridor(width, offset, dt):
    below = Polygon(points=[(-1, -2), (4, -2), (4, 2), (1 + width, 2), (1 + width, 0), (-1, 0)])
    above = Polygon(points=[(-1, width), (1, width), (1, 2 + width), (4, 2 + width), (4, 6), (-1, 6)])
    robot = rover(
        "unicycle", (-2, width / 2), (5, 2 + width / 2), body="axle", offset=offset, radius=0.2, limits=(0.5, 1.5)
    )
    room = Box(low=(-3, -2), high=(6, 6))
    assert drive(Scenario(robots=[robot], polygons=[below, above], bounds=room, dt=dt, duration=36), "route")[1] < 36


@pytest.mark.parametrize(("latency", "acceleration"), [(0.1, 0.5), (0.5, 4), (0, 0.3)])
@pytest.mark.parametrize("model", ["integrator", "unicycle"])
def test_a_late_drive_settles_at_its_goal(model, latency, acceleration):
    rates = (acceleration, acceleration if model == "integrator" else 3)
    robot = rover(model, (0, 0), (3, 1), latency=latency, acceleration=rates, radius=0.08)
    positions, _ = drive(Scenario(robots=[robot], duration=25))
    assert np.linalg.norm(positions[-100:, 0] - (3, 1), axis=1).max() < robot.goal.radius


def test_the_unit_of_length_does_not_matter():
    def scaled(size):
        keys = {"radius": 0.1 * size, "limits": (0.22 * size,) * 2}
        robots = [
            rover("integrator", (x * size, 0), (-x * size, 0), name=name, **keys)
            for name, x in (("a", 1.5), ("b", -1.5))
        ]
        disc = {"center": (0, 0.02 * size), "radius": 0.5 * size}
        return drive(Scenario(robots=robots, obstacles=[disc], duration=30))[1]

    assert [scaled(size) for size in (1e-3, 1e-2, 100)] == pytest.approx([scaled(1)] * 3, rel=0.05)


@pytest.mark.parametrize("beyond", [0.45, 0.6, 0.9])
@pytest.mark.parametrize("depth", [0.1, 0.8])
@pytest.mark.parametrize("model", ["integrator", "unicycle"])
def test_two_whose_goals_lie_across_a_door_do_not_take_turns_for_ever(model, depth, beyond):
    """One parks in the door, and the other has to get just past it."""
    jambs = [
        Polygon(points=[(-depth / 2, y), (depth / 2, y), (depth / 2, 3 * np.sign(y)), (-depth / 2, 3 * np.sign(y))])
        for y in (-0.36, 0.36)
    ]
    robots = [rover(model, (0.01, 0), (0, 0)), rover(model, (-2, 0), (depth / 2 + beyond, 0), name="b")]
    assert drive(Scenario(robots=robots, polygons=jambs, duration=40))[1] < 40


def test_circle_crossing_at_its_own_tick():
    pytest.importorskip("pyrvo")
    collided, times = circle.cross(range(60))
    assert collided.sum() <= 2
    assert np.isfinite(times).sum() >= 57
    assert circle.cross_by_orca(range(60)).collided.sum() > 20


def test_it_does_not_dither_in_a_gap_that_is_just_too_narrow(tmp_path):
    def arrivals(*off):
        score = trials.TRIALS["task, bystanders"](trials.Entrant(*mechanisms.without(list(off)), tmp_path, 1000))
        return score.figures["all arrive"].value

    assert arrivals("bypass") < 70
    assert arrivals() >= 95


def test_a_gain_that_does_nothing_says_so():
    with pytest.warns(UserWarning, match="tether_paths does nothing"):
        SafetyFilter(parallel_env("paper"), tether_paths=False)


@pytest.mark.parametrize("dragging", [True, False])
def test_an_idle_robot_gives_ground_on_a_shared_constraint(dragging):
    robots = [rover("integrator", (0, 0), (3, 0)), Robot(name="b", start=(0, 2), radius=0.25, **MODELS["integrator"])]
    middle = {"name": "middle", "robots": ["a", "b"], "value": "0.5 - mean(x)", "lipschitz": 0.5}
    method, _ = mechanisms.without([] if dragging else ["dragging"])
    simulation = Simulation(Scenario(robots=robots, barriers=[middle], duration=15), 1, method)
    simulation.reset(0)
    states, _ = play(simulation, batch_policy("goal", simulation.world))
    assert states[..., 0].mean(axis=-1).max() < 0.5
    assert (states[-1, 0, 0, 0] > 2.7) == (states[-1, 0, 1, 0] < -1.7) == dragging
