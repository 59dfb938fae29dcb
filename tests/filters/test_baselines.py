"""The seven baselines: their laws, their solver, what they know, and that none is a straw man."""

import pickle

import numpy as np
import pytest
from scipy import optimize

from rcbf_env import Barrier, Behaviour, Crowd, Dynamics, Goal, InputError, Obstacle, Robot, Scenario, Tether
from rcbf_env.agents.policies import batch_policy
from rcbf_env.agents.rollout import rollout
from rcbf_env.filters import METHODS
from rcbf_env.filters.baselines.coupling import Scaled
from rcbf_env.filters.baselines.decomposition import decompose
from rcbf_env.filters.baselines.mismatch import saddle
from rcbf_env.filters.baselines.negotiation import Stake, prepare
from rcbf_env.simulation import Simulation

BASELINES = ("centralized", "oracle", "split", "decomposition", "mismatch", "gradient-share", "worst-case")
PLAIN = {"obstacle_margin": 0.05, "team_margin": 0.05, "uncontrolled_margin": 0.05, "detours": False}
PLAIN |= {"alpha": 1.0, "uncontrolled_alpha": 1.0}


def dot(name, x, y, **keys):
    return Robot(name=name, start=(x, y), **{"dynamics": "integrator", "limits": (1.0, 1.0)} | keys)


def started(scenario, method, gains=None, count=1, seed=0, **keywords):
    simulation = Simulation(scenario, count, method, gains, **keywords)
    simulation.reset(seed)
    return simulation


def filtered(simulation, actions):
    return simulation.shield.apply(simulation.world.all, np.array(actions, float)).copy()


def run(simulation, policy, ticks):
    for _ in range(ticks):
        simulation.step(policy())
    return simulation.world.states.copy()


LAWS = {
    "multipliers": (lambda units, *data: decompose(units, 1, 0.3, False, *data), 1e-9),
    "sign": (lambda units, *data: decompose(units, 1, 0.01, True, *data), 0.01),
    "saddle": (lambda units, *data: saddle(units, 1, 0.5, 0.0, *data), 1e-9),
}


@pytest.mark.parametrize("law", LAWS)
def test_law_reaches_the_central_optimum_and_never_breaks_the_coupled_constraint(law):
    """Σ aᵢ · uᵢ + bᵢ ≤ 0 on the path 1–2–3. The optimum has the multiplier 4/7."""
    a, b = np.array([[1.0, 0], [0, 2], [1, 1]]), np.array([1.0, -3, 2])
    nominal, units, (step, tolerance) = np.array([[1.0, 0], [0, 1], [1, 0]]), np.arange(3), LAWS[law]
    lines, boxes = np.column_stack([-a, b])[:, None].copy(), np.full((3, 2), 10.0)
    links, stakes, points = np.array([[[1, -1]], [[0, 2]], [[1, -1]]]), Stake.zeros((3, 1)), np.zeros((3, 2))
    prepare(units, lines, boxes, links, np.ones((3, 1), bool), stakes)
    laplacian = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
    for _ in range(6000):
        step(units, Scaled(links, lines, nominal, boxes), points, stakes)
        shifts = stakes["shift"][:, 0]
        inputs = nominal - a * (np.maximum(shifts + (a * nominal).sum(1) + b, 0) / (a * a).sum(1))[:, None]
        assert (a * inputs).sum() + b.sum() <= 1e-12
    assert shifts == pytest.approx(laplacian @ stakes["y"][:, 0])
    assert shifts == pytest.approx(np.array([-10, 23, -13]) / 7, abs=tolerance)
    assert inputs == pytest.approx(np.array([[3, 0], [0, -1], [3, -4]]) / 7, abs=tolerance)


def huddle(seed):
    """Five unicycles that nearly touch, by an obstacle, with a tether and a barrier over three of them."""
    random = np.random.default_rng(seed)
    points = 0.31 * np.array([[0, 0], [1, 0], [0, 1], [1, 1], [2, 0.5]]) + random.uniform(-0.015, 0.015, (5, 2))
    robots = [Robot(name=f"r{i}", start=(*point, random.uniform(-3, 3))) for i, point in enumerate(points)]
    line = Barrier("line", ["r0", "r1", "r4"], lambda p: 1.05 - p[..., 0].sum(axis=-1))
    tether, obstacle = Tether(robots=("r2", "r4"), length=0.76), Obstacle(center=(-0.4, 0.0), radius=0.2)
    scenario = Scenario(robots=robots, obstacles=[obstacle], tethers=[tether], barriers=[line])
    return scenario, random.uniform(-1, 1, (5, 2))


def central_optimum(scenario, actions):
    """By SLSQP, from the geometry alone."""
    states, limits = np.array([robot.start for robot in scenario.robots]), np.array([0.22, 2.84])
    maps = np.array([[[np.cos(t), -0.036 * np.sin(t)], [np.sin(t), 0.036 * np.cos(t)]] for t in states[:, 2]])

    def slacks(p):
        pairs = [np.linalg.norm(p[i] - p[j]) - 0.2 for i in range(5) for j in range(i)]
        obstacle = np.linalg.norm(p - [-0.4, 0.0], axis=1) - 0.3
        return np.array([*pairs, *obstacle, 0.76 - np.linalg.norm(p[2] - p[4]), 1.05 - p[[0, 1, 4], 0].sum()])

    def velocities(x):
        return np.einsum("rij,rj->ri", maps, x.reshape(5, 2) * limits)

    def condition(x):
        p, step = states[:, :2], 1e-5 * velocities(x)
        return (slacks(p + step) - slacks(p - step)) / 2e-5 + slacks(p) - 0.05

    result = optimize.minimize(
        lambda x: 100 * ((velocities(x) - velocities(actions)) ** 2).sum(), np.zeros(10), method="SLSQP",
        bounds=[(-1, 1)] * 10, constraints={"type": "ineq", "fun": condition}, options={"ftol": 1e-11, "eps": 1e-6},
    )  # fmt: skip
    assert condition(result.x).min() > -1e-8
    return result.x.reshape(5, 2)


@pytest.mark.parametrize("seed", range(5))
def test_centralized_and_the_negotiating_methods_agree_with_an_independent_solver(seed):
    scenario, actions = huddle(seed)
    expected = central_optimum(scenario, actions)
    assert np.abs(filtered(started(scenario, "gradient-share", PLAIN), actions) - expected).max() > 0.15
    for method, gains, tolerance in [
        ("centralized", {}, 2e-4),
        ("mismatch", {"rounds": 5000, "regularisation": 0}, 2e-3),
        ("decomposition", {"rounds": 3000, "step": 0.1}, 0.1),  # a subgradient method: it hovers about a kink
    ]:
        simulation = started(scenario, method, PLAIN | gains)
        assert filtered(simulation, actions) == pytest.approx(expected, abs=tolerance), method
        assert not simulation.shield.reports["infeasible"].any() or method != "centralized"


def test_centralized_leaves_safe_actions_alone_without_calling_osqp():
    simulation = started("paper", "centralized")
    assert filtered(simulation, np.full((3, 2), 0.01)).tolist() == [[0.01, 0.01]] * 3
    assert not simulation.shield.filter.joint._solvers


@pytest.mark.parametrize("method", BASELINES)
def test_no_violation_with_every_robot_controllable(method):
    for scenario in ("paper-team", "swap"):
        simulation = started(scenario, method, count=3, starts="near")
        results = rollout(simulation, batch_policy("goal", simulation.world), stop_at_success=True)
        assert results["worst"].min() > 0
        assert np.isfinite(results["success"]).all()


@pytest.mark.parametrize(
    ("method", "gains", "first", "second"),
    [
        ("split", {}, 0.25, 0.25 - 0.4),
        ("centralized", {}, 0.25, 0.25 - 0.4),
        ("decomposition", {}, 0.25, 0.25 - 0.4),
        ("decomposition", {"uncontrolled": "shares"}, 0.125, 0.125),
        ("mismatch", {"uncontrolled": "shares"}, 0.125, 0.125),
        ("gradient-share", {"uncontrolled": "shares"}, 0.125, 0.125),
        ("oracle", {}, 0.25 - 0.4, 0.25 - 0.4),
        ("worst-case", {}, 0.25 - 0.4, 0.25 - 0.4),
        ("worst-case", {"speed_bound": 0.7}, 0.25 - 0.7, 0.25 - 0.7),
    ],
)
def test_what_each_expects_of_an_uncontrollable_agent(method, gains, first, second):
    """With 0.25 m beyond the margin, and an agent that sets out towards it at 0.4 m/s: how fast may it close in?"""
    other = dot("other", 0.5, 0, behaviour=Behaviour(kind="chase", speed=0.4))
    simulation = started(Scenario(robots=[dot("own", 0, 0), other], dt=1e-4), method, PLAIN | gains)
    for expected in (first, second):
        simulation.step(np.array([[1.0, 0.0]]))
        assert simulation.shield.applied[0] == pytest.approx([expected, 0], abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_only_the_oracle_knows_the_next_input_and_only_worst_case_the_speed_bound(method):
    def answer(**keywords):
        other = dot("other", 0.4, 0, behaviour=Behaviour(kind="still", speed=0.1))
        simulation = started(Scenario(robots=[dot("own", 0, 0), other]), method, **keywords)
        view = simulation.shield.filter.view
        assert bool(view.next_velocities.size) == (method == "oracle")
        assert bool(view.speed_bounds.size) == (method == "worst-case")
        return filtered(simulation, [[1, 0]]).tolist()

    assert (answer(uncontrolled="chase") != answer(uncontrolled="flee")) == (method == "oracle")
    assert (answer(uncontrolled_speed=0.1) != answer(uncontrolled_speed=0.3)) == (method == "worst-case")


@pytest.mark.parametrize("method", BASELINES)
def test_only_methods_that_solve_together_know_a_teammates_wish(method):
    scenario = Scenario(robots=[dot("a", 0, 0), dot("b", 0.4, 0)])
    answers = [filtered(started(scenario, method, PLAIN), [[1, 0], [wish, 0]])[0, 0] for wish in (-1, 1)]
    if method in ("split", "gradient-share", "worst-case"):
        assert answers == pytest.approx([0.075, 0.075])
    else:
        assert answers == pytest.approx([0.075, 1.0], abs=0.25)


def test_privileges_cover_people(tmp_path):
    (tmp_path / "tracks.txt").write_text("0 1 1.0 0\n25 1 0.7 0\n50 1 0.7 0.9\n")
    scenario = Scenario(robots=[dot("own", 0, 0)], crowds=[Crowd(tracks=tmp_path / "tracks.txt")], sensing_radius=3)
    for method, speed in (("centralized", 0.0), ("oracle", 0.3), ("worst-case", 0.9)):
        assert filtered(started(scenario, method, PLAIN), [[1, 0]])[0, 0] == pytest.approx(0.6 - speed), method


def test_shares_of_a_barrier_over_three():
    line = Barrier("line", ["a", "b", "c"], lambda p: 0.65 - p[..., 0] @ np.array([1.0, 2.0, 3.0]))
    scenario = Scenario(robots=[dot(name, 0, 5 * i) for i, name in enumerate("abc")], barriers=[line])
    for method, expected in (("gradient-share", [0.1, 0.1, 0.1]), ("worst-case", [0.2, 0.1, 0.2 / 3])):
        assert filtered(started(scenario, method, PLAIN), [[1, 0]] * 3)[:, 0] == pytest.approx(expected, abs=1e-6)
    with pytest.raises(InputError, match="cannot express barrier 'line', which couples 3"):
        started(scenario, "split")


@pytest.mark.parametrize("method", BASELINES)
def test_a_conflict_is_flagged_and_spares_the_obstacle(method):
    other = dot("other", 0.5, 0, behaviour=Behaviour(kind="still"))
    scenario = Scenario(robots=[dot("own", 0, 0), other], obstacles=[Obstacle(center=(-0.7, 0), radius=0.5)])
    simulation = started(scenario, method, {"detours": False}, uncontrolled=lambda t, states: [[-0.5, 0]], duration=0.8)
    results = rollout(simulation, lambda: np.zeros((1, 2)))[0]
    assert results["infeasible"] > 0
    assert results["worst"][0] > 0 > results["worst"][2]


def test_centralized_flags_a_coupled_row_that_no_inputs_can_meet():
    scenario = Scenario(robots=[dot("a", 0, 0), dot("b", 9, 0)], tethers=[Tether(robots=("a", "b"), length=1)])
    simulation = started(scenario, "centralized", PLAIN)
    assert filtered(simulation, np.zeros((2, 2))) == pytest.approx(np.array([[1, 0], [-1, 0]]), abs=1e-3)
    assert simulation.shield.reports["infeasible"].all()


def current(x):
    return np.broadcast_to([0.2, 0.0], x.shape)


def thrust(x):
    return np.broadcast_to(np.eye(2), (*x.shape, 2))


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize(
    ("dynamics", "size"),
    [("integrator", 3), ("double_integrator", 2), (Dynamics(current, thrust, state_size=2, input_size=2), 2)],
    ids=["three inputs", "momentum", "drift"],
)
def test_other_dynamics_swap_places(method, dynamics, size):
    ends = [(-0.6, 0.02, 0.0)[:size], (0.6, 0.0, 0.0)[:size]]
    robots = [
        Robot(name=name, start=start, goal=Goal(center=goal, radius=0.3), dynamics=dynamics, limits=(0.6,) * size)
        for name, start, goal in zip("ab", ends, ends[::-1], strict=True)
    ]
    simulation = started(Scenario(robots=robots, dt=0.1, duration=15), method)
    results = rollout(simulation, batch_policy("goal", simulation.world), stop_at_success=True)[0]
    assert results["worst"].min() > 0
    assert results["intervened"] > 0
    assert results["success"] < 15


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize("scenario", ["swap", "crowd"])
def test_results_survive_batching_resets_and_pickling(method, scenario):
    alone, batch = started(scenario, method, seed=6, starts="near"), started(scenario, method, count=2, starts="near")
    expected = run(alone, batch_policy("goal", alone.world), 180)[0]
    policy = batch_policy("goal", batch.world)
    run(batch, policy, 140)
    batch.reset(5, np.array([1]))
    run(batch, policy, 130)
    batch, policy = pickle.loads(pickle.dumps((batch, policy)))
    assert run(batch, policy, 50)[1].tolist() == expected.tolist()


@pytest.mark.parametrize("method", ["decomposition", "mismatch"])
def test_shifts_cancel_while_neighbours_come_and_go(method):
    simulation = started("swap", method, starts="near", max_neighbours=3)
    policy, largest = batch_policy("goal", simulation.world), 0.0
    for _ in range(300):
        simulation.step(policy())
        links, shifts = simulation.shield.filter.links.ravel(), simulation.shield.filter.stakes["shift"].ravel()
        assert (shifts + np.where(links >= 0, shifts[links], 0) == 0).all()
        largest = max(largest, shifts.max())
    assert largest > 0.01


def test_numbers_sent():
    def sent(method, **gains):
        simulation = started("paper", method, gains)
        simulation.step(np.zeros((3, 2)))
        return simulation.shield.filter.numbers_sent().tolist()

    assert sent("none") == [0] * 3
    assert sent("split", detours=False) == [2] * 3
    assert sent("split") == [2 + 3] * 3  # The claim to the right of way is a priority and a velocity.
    assert sent("rcbf", detours=False) == sent("paper") == [2 + 4 * 3] * 3
    assert sent("rcbf") == [2 + 4 * 3 + 3] * 3
    assert sent("centralized", detours=False) == [3 + 2 + 2] * 3
    assert sent("decomposition", rounds=4, detours=False) == [2 + 3 * 9, 2 + 3 * 9, 2 + 2 * 9]


def test_a_baseline_dodges_a_chaser_that_would_back_it_into_a_wall():
    caught = []
    for dodges in (True, False):
        simulation = Simulation(
            "paper-walled", 12, "split", uncontrolled="chase", uncontrolled_speed=0.1, starts="near"
        )
        if not dodges:
            simulation.shield.filter.steer.dodges = None
        simulation.reset(0)
        for _ in range(simulation.world.steps):
            simulation.step(np.zeros_like(simulation.actions))
        caught.append((simulation.world.outcomes["worst"] < 0).reshape(12, -1).any(axis=1).sum())
    assert caught[0] <= 3 < caught[1]
