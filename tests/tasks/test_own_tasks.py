"""Users' tasks, costs and moving goals: alike in every view, and checked against positions."""

import copy

import gymnasium
import numpy as np
import pytest
from layouts import disc

import rcbf_env
from rcbf_env import Box, Goal, InputError, Robot, Scenario, Task, Wall
from rcbf_env.agents import evaluate, load
from rcbf_env.benchmarks import record_run
from rcbf_env.benchmarks.comparison import cache, compare
from rcbf_env.benchmarks.comparison.cells import plan
from rcbf_env.recording.stored import open_run
from rcbf_env.wrappers import SafetyFilter, make_parallel_vec, make_sb3_env


def puck(name, y, goal=True):
    region = Goal(center=(1.5, y), radius=0.25) if goal else None
    return Robot(name=name, start=(0.5, y), dynamics="integrator", limits=(1, 1), goal=region)


YARD = Scenario(
    robots=[puck("a", 0.5), puck("b", 1.5)], obstacles=[disc(2.2, 2.2, 0.3)], bounds=Box(low=(0, 0), high=(3, 3)),
    dt=0.1, duration=12,
)  # fmt: skip


class Fetch(Task):
    """Each robot shuttles between a depot and random places, until the team has brought three parcels."""

    def reset(self, step, mask, rng):
        if mask.all():
            self.loaded, self.depots = np.zeros(step.arrived.shape, bool), np.zeros_like(step.goals)
            self.brought = np.zeros(len(mask))
        self.loaded[mask], self.brought[mask] = False, 0
        self.depots[mask] = rng.uniform(0.4, 1.4, (mask.sum(), 2, 2))
        step.states[mask, :, 0] = 0.3 + 0.1 * rng.integers(3, size=(len(mask), 2))[mask]
        step.draw_goals(mask)

    def update(self, step):
        self.delivered = step.arrived & self.loaded
        self.brought += self.delivered.sum(axis=1)
        self.loaded ^= step.arrived
        step.goals[self.loaded] = self.depots[self.loaded]
        step.draw_goals(self.delivered)

    def reward(self, step):
        return step.default + 10 * self.delivered

    def cost(self, step):
        return np.abs(step.actions).sum(axis=-1)

    def success(self, step):
        return self.brought >= 3

    def done(self, step):
        return self.brought >= 3

    def observe(self, step):
        return np.dstack([self.loaded, step.goals, np.broadcast_to(step.time[:, None], self.loaded.shape)])


def seek(observations):
    """An integrator's frame is the world's."""
    return observations[..., :2]


def test_a_task_plays_alike_in_every_view_and_alone():
    keywords = {"task": Fetch, "action_repeat": 2, "lidar": 4}
    batched, slots = make_parallel_vec(YARD, 3, **keywords), make_sb3_env(YARD, 1, **keywords)
    robots = SafetyFilter(rcbf_env.parallel_env(YARD, **keywords))
    team = gymnasium.make("rcbf_env/Team-v0", scenario=YARD, **keywords)
    seen = batched.reset(seed=3)[0]
    robots.reset(seed=5), slots.seed(5), slots.reset(), team.reset(seed=5)
    assert seen.shape == (3, 2, 36 + 4 + 4)
    assert set(batched.states[..., 0].round(6).ravel()) <= {0.3, 0.4, 0.5}
    deliveries = 0
    while robots.agents:
        action, before = seek(seen), seen[2]
        seen, rewards, terminated, truncated, infos = batched.step(action)
        last = infos.get("final_obs", seen)[2]
        assert batched.observation_space.contains(seen)
        one = robots.step(dict(zip("ab", action[2], strict=True)))
        np.testing.assert_equal(
            [list(part.values()) for part in one[:4]], [last, rewards[2], terminated[2], truncated[2]]
        )
        assert [(info["cost"], info["violations"]) for info in one[4].values()] == [(x, 0) for x in infos["cost"][2]]
        assert infos["cost"][2] == pytest.approx(np.abs(action[2]).sum(axis=-1))
        whole, slot = team.step(action[2].ravel()), slots.step(action[2])
        np.testing.assert_equal(whole[:3], (last.ravel(), rewards[2].sum(), terminated[2, 0]))
        assert (whole[4]["cost"], whole[4]["arrived"]) == (infos["cost"][2].sum(), infos["arrived"][2].sum())
        assert slot[1] == pytest.approx(rewards[2])
        # What is shown is the goal as it now stands, and moving it earns nothing.
        offsets = last[:, 41:43] - robots.unwrapped.states
        assert seek(last) == pytest.approx(offsets / np.linalg.norm(offsets, axis=1, keepdims=True), abs=1e-4)
        delivered = (before[:, 40] == 1) & (last[:, 40] == 0)
        assert (np.abs(rewards[2] - 10 * delivered) < 0.5).all()
        deliveries += delivered.sum()
    assert (deliveries, terminated[2, 0], infos["is_success"][2, 0], slot[2][0]) == (3, True, True, True)


def test_evaluation_scores_a_task_as_the_views_do():
    def policy(observations):
        return {name: seek(seen) for name, seen in observations.items()}

    keywords = {"task": Fetch(), "action_repeat": 3, "starts": "fixed", "goals": "fixed"}
    scores = evaluate(policy, YARD, episodes=4, seed=7, **keywords)
    env, sums, times = make_parallel_vec(YARD, 4, autoreset=False, **keywords), 0, np.zeros(4)
    seen, over = env.reset(seed=7)[0], np.zeros(4, bool)
    while not over.all():
        seen, rewards, terminated, truncated, infos = env.step(seek(seen))
        sums += np.array([rewards, infos["cost"], infos["arrived"]])
        times, over = seen[:, 0, -1], (terminated | truncated)[:, 0]
    assert len(set(times)) > 1
    expected = [sums[0].mean(), sums[1].mean(), (60 * sums[2].sum(axis=1) / times).mean(), infos["is_success"].mean()]
    assert [scores[key]["value"] for key in ("reward", "cost", "arrivals", "success")] == pytest.approx(expected)
    assert "arrivals" not in evaluate("goal", YARD, episodes=1, duration=1)


def test_a_renewed_goal_is_clear_and_in_reach_and_comes_at_the_step_of_arrival():
    walled = YARD.replace(walls=[Wall(start=(0, 2), end=(3, 2))], obstacles=[disc(2.3, 1, 0.2)])
    env, arrivals = make_parallel_vec(walled, 8, goals="renew"), 0
    seen = env.reset(seed=0)[0]
    for _ in range(100):
        before = env.goals
        seen, _, _, _, infos = env.step(seek(seen))
        inside = np.linalg.norm(env.states - before, axis=-1) <= 0.25
        assert (infos["arrived"] == inside).all()
        assert ((env.goals != before).any(axis=-1) == inside).all()
        assert (np.linalg.norm(env.states - env.goals, axis=-1) > 0.25).all()
        assert (env.goals[..., 1] < 1.75).all()
        assert (np.linalg.norm(env.goals - (2.3, 1), axis=-1) > 0.45).all()
        arrivals += inside.sum()
    assert arrivals > 60
    assert infos["is_success"].all()


def test_goals_that_are_set_hold_until_the_reset_and_routes_follow_them():
    env, alone = (make_parallel_vec("rooms", count, observed_goal="route") for count in (2, 1))
    first = env.reset(seed=0)[0]
    env.step(np.zeros((2, *env.action_space.shape[1:])))
    swapped = env.goals[:, ::-1]
    seen = env.set_goals(swapped, np.array([False, True]))
    robots = env.batch.world.scenario.robots
    robots = [robot.model_copy(update={"goal": other.goal}) for robot, other in zip(robots, robots[::-1], strict=True)]
    written = make_parallel_vec(env.batch.world.scenario.replace(robots=robots), observed_goal="route")
    np.testing.assert_allclose(seen, [alone.reset(seed=0)[0][0], written.reset(seed=0)[0][0]], atol=1e-6)
    for _ in range(5):
        actions = np.full(alone.action_space.shape, 0.7)
        expected = [each.step(actions)[1][0] for each in (alone, written)]
        np.testing.assert_allclose(env.step(np.vstack([actions, actions]))[1], expected, atol=1e-6)
    np.testing.assert_equal(env.reset(seed=0)[0], first)


def test_a_robot_without_a_goal_can_be_given_one_and_a_copy_carries_on():
    env = SafetyFilter(rcbf_env.parallel_env(YARD.replace(robots=[puck("a", 0.5), puck("b", 1.5, goal=False)])))
    env.reset(seed=0)
    seen, policy, arrivals = env.unwrapped.set_goals([(9, 9), (0.5, 2.5)], [False, True]), load("goal", env), []
    for _ in range(15):
        seen, *_, infos = env.step(policy(seen))
        arrivals += [name for name, info in infos.items() if info["arrived"]]
    assert sorted(arrivals) == ["a", "b"]
    env = make_parallel_vec(YARD, 2, task=Fetch, action_repeat=5)
    seen, twin = env.reset(seed=0)[0], copy.deepcopy(env)
    for _ in range(30):
        np.testing.assert_equal(twin.step(seek(seen))[:4], (result := env.step(seek(seen)))[:4])
        seen = result[0]


def faulty(**methods):
    return type("Faulty", (Task,), {key: staticmethod(value) for key, value in methods.items()})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"task": "swop"}, "unknown task 'swop'. Did you mean 'swap'"),
        ({"task": object()}, "a task is a subclass of Task"),
        ({"task": type("Odd", (Task,), {"keywords": {"lidar": 3}})}, "key of Odd.keywords 'lidar'"),
        ({"cost": 3}, "cost must be a function"),
        ({"cost": lambda step: step.cost * np.nan}, "cost function gave 'a' in world 0 a NaN"),
        ({"task": faulty(reward=lambda step: None)}, r"Faulty.reward must return .* got None"),
        ({"task": faulty(done=lambda step: step.arrived)}, r"Faulty.done .* \(worlds,\) = \(3,\), got shape \(3, 2\)"),
        ({"task": faulty(done=lambda step: step.time)}, "true or false for each world"),
        ({"task": faulty(observe=lambda step: step.cost)}, r"\(3, 2, k\), got shape \(3, 2\)"),
        ({"task": faulty(observe=lambda step: np.ones((3, 2, 1 + step.time.any())))}, r"\(3, 2, 1\), got shape"),
        ({"task": faulty(observe=lambda step: step.goals * np.nan)}, "Faulty.observe gave a number that is NaN"),
        ({"task": faulty(update=lambda step: step.goals.fill(np.inf))}, "goal of 'a' in world 0 is NaN, infinite"),
        ({"task": faulty(update=lambda step: step.draw_goals([0, 1]))}, "mask of goals must be booleans"),
        ({"task": faulty(reset=lambda step, mask, rng: step.states.fill(np.nan))}, "state of 'a' is NaN"),
    ],
)
def test_a_faulty_task_is_named(keywords, message):
    def play():
        env = make_parallel_vec(YARD, 3, **keywords)
        env.step(seek(env.reset()[0]))

    with pytest.raises(InputError, match=message):
        play()


MINE = """
import numpy as np
from rcbf_env import Task

class Shuttle(Task):
    keywords = {"goals": "renew"}

    def reward(self, step):
        return PRIZE * step.arrived

    def landmarks(self, step):
        return np.dstack([step.goals, np.full(step.arrived.shape, 0.5)])
"""


def test_run_and_bench_take_a_task_from_a_file_and_notice_when_it_changes(tmp_path):
    (path := tmp_path / "mine.py").write_text(f"{MINE}\nPRIZE = 2")
    keywords = {"task": f"{path}:Shuttle", "layouts": {"kind": "discs", "count": 3}}
    summary = record_run(YARD, "rcbf", "goal", 1, tmp_path / "run", plots=False, **keywords)
    frames, results = list(open_run(tmp_path / "run")), summary["results"]
    moves = np.diff([frame["goal"] for frame in frames], axis=0).any(axis=-1).sum()
    assert (results["arrivals"], results["reward"]) == pytest.approx((moves * 60 / 12, moves))
    assert moves > 4
    assert np.array_equal(frames[-1]["landmark"][:, :2], frames[-1]["goal"][:, :2])
    played = rcbf_env.parallel_env(YARD, **keywords)
    assert summary["configuration"]["layout"] == played.reset(seed=1)[1]["a"]["layout"]
    assert [shape[0] for shape in summary["scene"]["shapes"]] == [
        list(o.center) for o in played.world.layout.of_world(0).scenario.obstacles
    ]

    keywords |= {"policies": ["goal"], "episodes": 1, "seed": 1, "starts": "fixed", "jobs": 1}
    cell = compare(YARD, ["rcbf"], **keywords).cells[0]
    assert (cell["arrivals"], cell["reward"]) == (results["arrivals"], results["reward"])
    del keywords["jobs"], keywords["policies"]
    digests = []
    for prize in (2, 2, 3):
        path.write_text(f"{MINE}\nPRIZE = {prize}")
        digests += cache.keys(plan(YARD, "rcbf", "goal", [], None, attack_episodes=1, **keywords))
    assert digests[0] == digests[1] != digests[2]


def test_a_step_says_how_long_it_lasted():
    class Clocked(Task):
        def reward(self, step):
            return step.dt[:, None].repeat(2, axis=1)

    env = make_parallel_vec(YARD, 2, task=Clocked, action_repeat=4, duration=0.6)
    env.reset(seed=0)
    assert [env.step(np.zeros((2, 2, 2)))[1][1, 1] for _ in range(2)] == pytest.approx([0.4, 0.2])
