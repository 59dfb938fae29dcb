"""Why an action was changed, and what a user's filter is told."""

import csv
import json

import numpy as np
import pytest
from command import rcbf
from layouts import disc, robot, tether

import rcbf_env
from rcbf_env import Barrier, Behaviour, Box, Controller, InputError, Scenario
from rcbf_env.agents import load
from rcbf_env.benchmarks import record_run
from rcbf_env.benchmarks.comparison.cells import entries
from rcbf_env.filters import CAUSES, Filter
from rcbf_env.recording.stored import open_run
from rcbf_env.scenario.built_in import traffic
from rcbf_env.wrappers import SafetyFilter


def puck(name, x, y, **keywords):
    return robot(name, x, y, dynamics="integrator", **keywords)


def explanations(env, policy, ticks):
    """Of every intervention."""
    observations, _ = env.reset(seed=0)
    for _ in range(ticks):
        observations, *_, infos = env.step(policy(observations))
        for agent, info in infos.items():
            assert bool(info["cause"]) == bool(info["intervened"])
            if info["intervened"]:
                yield agent, info, env.explain(agent)


@pytest.mark.parametrize(
    ("scenario", "policy", "keywords"),
    [
        ("paper-walled", "goal", {"uncontrolled": "chase", "uncontrolled_speed": 0.15}),
        (traffic.door(6), "route", {}),
        ("crowd", "goal", {}),
    ],
    ids=["chase", "door", "crowd"],
)
def test_every_intervention_has_a_cause_and_its_stages_end_at_the_action(scenario, policy, keywords):
    env = SafetyFilter(rcbf_env.parallel_env(scenario, **keywords))
    found = list(explanations(env, load(policy, env), 250))
    limits = {one.name: one.limits for one in env.unwrapped.scenario.robots}
    for agent, info, why in found:
        assert why.cause == CAUSES[int(info["cause"])]
        assert [name for name, _ in why.stages] == ["nominal", "steer", "evade", "solve", "guard"]
        assert why.stages[-1][1] == pytest.approx(info["action"] * limits[agent], abs=1e-6)
    assert sum(why.constraint is not None for *_, why in found) > 0.9 * len(found) > 20
    assert env.log.interventions["cause"].tolist() == [why.cause for *_, why in found]


CHASER = puck("c", 0.6, 0, behaviour=Behaviour(kind="chase", speed=0.15))
LATE = {"latency": 0.3, "acceleration": 0.3}
RECKLESS = {"detours": False, "alpha": 1e4, "obstacle_margin": 1e-6}


@pytest.mark.parametrize(
    ("keys", "gains", "action", "cause", "constraint"),
    [
        ({"obstacles": [disc(3, 3, 1), disc(0.6, 0.01, 0.2)]}, {}, (1, 0), "steer", "obstacle:obstacle_2"),
        ({"bounds": Box(low=(-1, -1), high=(0.4, 1))}, {}, (1, 0), "solve", "bound:x_high"),
        (
            {"robots": [puck("a", 0, 0), puck("b", -0.5, 0)], "tethers": [tether(0.8)]},
            {"detours": False},
            (1, 0),
            "solve",
            "tether:b",
        ),
        (
            {"robots": [puck("a", 0, 0), CHASER], "bounds": Box(low=(-0.3, -3), high=(3, 3))},
            {},
            (0, 0),
            "evade",
            "collision:c",
        ),
        (
            {"robots": [puck("a", 0, 0, **LATE)], "obstacles": [disc(3, 3, 1), disc(0.8, 0, 0.2)]},
            RECKLESS,
            (1, 0),
            "guard",
            "obstacle:obstacle_2",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_one_possible_culprit_is_named(keys, gains, action, cause, constraint):
    env = SafetyFilter(rcbf_env.parallel_env(Scenario(**{"robots": [puck("a", 0, 0)], **keys})), **gains)
    found = [
        why
        for agent, _, why in explanations(env, lambda _: dict.fromkeys(env.agents, (0, 0)) | {"a": action}, 90)
        if agent == "a"
    ]
    found = [why for why in found if why.cause == cause]
    assert {why.constraint for why in found} == {constraint}
    assert constraint in str(found[0])


def test_multipliers_meet_the_optimality_conditions():
    scenario = Scenario(robots=[puck("a", 0, 0)], obstacles=[disc(0.3, 0.25, 0.2), disc(0.3, -0.27, 0.2)])
    env = SafetyFilter(rcbf_env.parallel_env(scenario), detours=False)
    *_, (_, _, why) = explanations(env, lambda _: {"a": (0.9, 0)}, 60)
    stages = dict(why.stages)
    assert sum(row.multiplier * row.a for row in why.rows) == pytest.approx(stages["solve"] - stages["nominal"])
    for row in why.rows:
        assert row.multiplier > 0
        assert row.a @ stages["solve"] == pytest.approx(row.b)


def test_a_controller_explains_and_names_a_person():
    controller = Controller(
        Scenario(
            robots=[puck("a", 0, 0)], crowds=[{"walkers": 1}], sensing_radius=3, bounds=Box(low=(-4, -4), high=(4, 4))
        ),
        "a",
    )
    with pytest.raises(InputError, match="before the first step"):
        controller.explain()
    controller.step(0.0, [0, 0], [0.2, 0])
    assert (controller.explain().cause, str(controller.explain())) == (None, "The action was left alone.")
    decision = controller.step(0.05, [0, 0], [0.2, 0], seen={"Ann": (0.4, 0)})
    assert controller.explain().constraint == "collision:Ann"
    assert controller.explain().stages[-1][1] == pytest.approx(decision.input)


def test_a_run_names_the_constraint_as_text(tmp_path):
    robot = {"name": "a", "dynamics": "integrator", "limits": (1, 1), "start": (0, 0)}
    wall = {"name": "east, =1", "robots": ["a"], "value": "0.5 - x1"}
    scenario = Scenario(robots=[robot | {"goal": {"center": (2, 0), "radius": 0.1}}], barriers=[wall], duration=2)
    record_run(scenario, "rcbf", "goal", 0, tmp_path / "run", every=3, plots=False)
    lines = csv.DictReader((tmp_path / "run/trajectory.csv").read_text().splitlines())
    assert {(line["intervened"], line["constraint"]) for line in lines} == {("0.0", ""), ("1.0", "barrier:east, =1")}


def test_a_run_stores_and_prints_the_causes(tmp_path, capsys):
    assert rcbf("run", "passage", "--duration", 12, "--out", tmp_path / "run") == 0
    results = json.loads((tmp_path / "run/summary.json").read_text())["results"]
    assert "By cause: " in capsys.readouterr().out
    lines = list(csv.DictReader((tmp_path / "run/trajectory.csv").read_text().splitlines()))[:-4]
    assert all(bool(line["cause"]) == (line["intervened"] == "1.0") for line in lines)
    assert results["causes"] == {name: n for name in CAUSES[1:] if (n := sum(line["cause"] == name for line in lines))}
    assert sum(results["causes"].values()) == results["interventions"] > 0
    assert sum(np.count_nonzero(frame["cause"]) for frame in open_run(tmp_path / "run")) == results["interventions"]


class Watcher(Filter):
    senses = True

    def apply(self, units, nominal):
        self.told, self.inputs[units] = self.constraints(units), 0.5 * nominal[units]


def test_a_users_filter_gets_each_rows_name_kind_and_gradient():
    south = Barrier("south", ["a"], lambda p: 2 - 3 * p[..., 0, 1])
    scenario = Scenario(
        robots=[robot("a", 0, 0, 1), robot("b", 0.6, 0.8)],
        obstacles=[disc(-1, 0, 0.2)],
        tethers=[tether(2)],
        barriers=[south],
    )
    env = SafetyFilter(rcbf_env.parallel_env(scenario), Watcher)
    env.reset(seed=0)
    env.step({"a": (0.1, 0.01), "b": (0, 0)})
    before = env.shield.filter.told
    told = {
        name: (kind, *g[:2])
        for name, kind, g in zip(before.name[0], before.kind[0], before.gradient[0].round(6), strict=True)
    }
    assert told == {
        "obstacle:obstacle_1": ("obstacle", 1, 0),
        "collision:b": ("collision", -0.6, -0.8),
        "tether:b": ("tether", 0.6, 0.8),
        "barrier:south": ("barrier", 0, -3),
    }
    assert env.explain("a").cause == "filter"
    inputs, used = env.shield.filter.inputs[0].copy(), before.kind[0] != ""
    env.step({"a": (0, 0), "b": (0, 0)})
    change = (env.shield.filter.told.slack[0, used] - before.slack[0, used]) / scenario.dt
    assert change == pytest.approx(before.a[0, used] @ inputs + before.b[0, used], abs=1e-4)


def test_a_gain_goes_to_the_filters_that_have_it():
    found = entries(["rcbf", "none", "paper", ("split", {"alpha": 1})], {"alpha": 2, "sharpness": 5})
    assert [one.gains for one in found] == [{"alpha": 2}, {}, {"sharpness": 5}, {"alpha": 1}]
    with pytest.raises(InputError, match="alpah"):
        entries(["rcbf", "none"], {"alpah": 2})
