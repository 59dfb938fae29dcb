"""Each stage of the default filter, run alone on inputs that the test makes."""

import numpy as np
import pytest
from layouts import disc, hostile_mix, random_scenario, robot
from oracles import fine_positions, play, team_slacks

from rcbf_env import Behaviour, Box, Scenario
from rcbf_env.filters.default import RcbfFilter
from rcbf_env.filters.estimate.stage import Estimate
from rcbf_env.filters.evade.stage import Evade
from rcbf_env.filters.gains import RcbfGains, tune
from rcbf_env.filters.guard.stage import Guard
from rcbf_env.filters.rows.halfspaces import LIMIT, PILLAR, UNUSED, Halfspace
from rcbf_env.filters.rows.stage import Rows
from rcbf_env.filters.solve.stage import Solve
from rcbf_env.filters.steer.stage import Steer, empty_aim
from rcbf_env.sensing.network import Network
from rcbf_env.simulation import Simulation
from rcbf_env.world import World

AHEAD = np.array([[0.22, 0.0]])


def puck(name, x, y, **keywords):
    return robot(name, x, y, dynamics="integrator", **keywords)


class Rig:
    """A world and its View, with no filter."""

    def __init__(self, *robots, **keys):
        self.world = World(Scenario(robots=robots, **keys))
        self.world.reset(self.world.all, [0])
        self.network = Network(self.world)
        self.network.sense(self.world.all)
        self.layout, self.view, self.units = self.world.layout, self.network.view, self.world.all.units
        self.estimate = Estimate(self.layout, self.view, 100.0)
        self.estimate.reset(self.units, self.network.starts(self.world.all))

    def tick(self, actions):
        self.world.step(self.world.all, np.array(actions, float))
        self.network.sense(self.world.all)
        return self.estimate(self.units)

    def rows(self, *spaces):
        """Each is a role, a direction and a bound."""
        rows = Halfspace.zeros((1, max(len(spaces), self.view.rows.shape[1])))
        rows["floor"], rows["give"] = -np.inf, 1.0
        for row, (role, direction, bound) in zip(rows[0], spaces, strict=False):
            row["role"], row["direction"], row["bound"] = role, (*direction, 0), bound
        return rows


def test_estimate_gives_a_teammates_place_and_velocity():
    rig = Rig(puck("a", 0, 0), puck("b", 1, 0))
    for _ in range(30):
        known = rig.tick([[0, 0], [0, 0.5]])
    slot = rig.view.peers["agent"][0].tolist().index(1)
    assert known.estimates[0, slot, :2] == pytest.approx([1, 0.11 * 1.5])
    assert known.beliefs["velocity"][0, slot] == pytest.approx([0, 0.11, 0], abs=1e-4)


def test_rows_ask_for_no_faster_approach_than_alpha_times_the_slack_above_the_margin():
    rig, gains = (
        Rig(puck("a", 0, 0), obstacles=[disc(0.32, 0, 0.2), disc(9, 9, 1)]),
        RcbfGains(alpha=2, obstacle_margin=0.01),
    )
    rows = Rows(rig.layout, rig.view, gains, tune(rig.layout, rig.view, gains))
    near, far = rows(rig.units, rig.estimate(rig.units))[0, :2]
    assert (*near["direction"], near["bound"]) == pytest.approx((-1, 0, 0, -2 * (0.02 - 0.01)))
    assert far["role"] == UNUSED


@pytest.mark.parametrize("detours", [True, False])
def test_steer_turns_a_blocked_wish_and_leaves_a_free_one(detours):
    rig = Rig(puck("a", 0, 0), obstacles=[disc(0.31, 0, 0.2)])
    steer, rows = Steer(rig.layout, rig.view, detours), rig.rows((PILLAR, (-1, 0), 0.0))
    known = rig.estimate(rig.units)
    assert (steer(rig.units, known, -AHEAD, rows, np.zeros(1)).targets == -AHEAD).all()
    assert (abs(steer(rig.units, known, AHEAD, rows, np.zeros(1)).targets[0, 1]) > 0.05) == detours


def test_evade_runs_from_a_chaser_that_has_it_near_a_wall_and_writes_no_input():
    chaser = puck("c", 0.9, 0, behaviour=Behaviour(kind="chase", speed=0.15))
    rig = Rig(puck("a", 0, 0), chaser, bounds=Box(low=(-0.3, -3), high=(3, 3)))
    aim, rows = empty_aim(rig.view), rig.rows()
    evade = Evade(rig.layout, rig.view, RcbfGains(), aim, rows)
    evade.reset(rig.units)
    while not evade.evading[0]:
        out, _ = evade(rig.units, rig.tick([[0, 0]]), aim, rows, np.zeros((1, 2)))
        assert rig.world.outcomes["min_barrier"][0] > 0.05
    assert abs(out.targets[0, 1]) > 0.1
    assert out.claims["danger"][0] > 0
    assert not aim.targets.any()
    assert not aim.claims["danger"].any()


def test_solve_projects_the_target_and_flags_a_conflict():
    rig, flags = Rig(puck("a", 0, 0)), np.zeros(1, bool)
    solve = Solve(rig.layout, rig.view, 2, None)
    for other, expected, flagged in ((-0.1, 0.05, False), (0.15, 0.1, True)):
        rows = rig.rows((LIMIT, (-1, 0), -0.05), (LIMIT, (1, 0), other))
        inputs = solve(rig.units, np.array([[0.2, 0.1]]), rows)
        solve.check(rig.units, rows, inputs, None, flags)
        assert (*inputs[0], flags[0]) == pytest.approx((expected, 0.1, flagged))


def test_guard_lets_a_tick_spend_a_third_of_the_slack():
    rig, gains = Rig(puck("a", 0, 0), obstacles=[disc(0.3031, 0, 0.2)]), RcbfGains()
    guard = Guard(rig.layout, rig.view, gains, tune(rig.layout, rig.view, gains))
    for solution, expected in ((AHEAD, 0.001 / 0.05), (-9 * AHEAD, -0.22), (np.nan * AHEAD, 0)):
        assert guard(rig.units, solution)[0][0] == pytest.approx([expected, 0])


class Garbage(RcbfFilter):
    """Every stage but the guard returns noise, and the solution is now and then no number at all."""

    def apply(self, units, nominal):
        rng = self.__dict__.setdefault("rng", np.random.default_rng(0))
        known, terms = self.estimate.known, self.rows.terms
        for array in (
            known.estimates,
            known.beliefs["velocity"],
            terms.table["gradient"],
            self.rows.halfspaces["direction"],
        ):
            array[:] = rng.normal(size=array.shape)
        terms.table["age"] = 0.0
        factors = rng.choice([1, 50, np.nan, np.inf], nominal.shape, p=[0.7, 0.26, 0.02, 0.02])
        self.guard(units, (nominal + 1e-9) * factors)


@pytest.mark.parametrize("seed", range(20))
def test_the_guard_holds_when_every_other_stage_returns_garbage(seed):

    scenario = random_scenario(seed, ticks=80)
    simulation = Simulation(scenario, 7, Garbage)
    simulation.reset(seed)
    positions = fine_positions(scenario, *play(simulation, hostile_mix(simulation.world)))
    assert min(slack.min() for slack in team_slacks(scenario, positions).values()) > 0


def test_without_detours_a_claim_ends_with_the_danger():
    simulation = Simulation(
        "paper-walled", 4, "rcbf", {"detours": False}, uncontrolled="chase", uncontrolled_speed=0.15
    )
    simulation.reset(0)
    method, evaded = simulation.shield.filter, np.zeros(12, bool)
    for _ in range(400):
        simulation.step(np.zeros((12, 2)))
        evaded |= method.evading
        assert not method.view.own["priority"][~method.evading & (method.evade.dangers == 0)].any()
    assert (evaded & ~method.evading).any()
