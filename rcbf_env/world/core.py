"""The batched world: true states, motion, and the judgement of every constraint."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rcbf_env.dynamics.drives import Drives
from rcbf_env.dynamics.gusts import Gust, Weather, change
from rcbf_env.dynamics.paths import SHARP, Paths
from rcbf_env.errors import InputError, unknown
from rcbf_env.kernels import hot_kernel, records, streams
from rcbf_env.kernels.records import EMPTY, Outcome, Region, Row, Verdict
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Table, tiled
from rcbf_env.kernels.tapes import Part as Part
from rcbf_env.kernels.tapes import Recorder, Setup
from rcbf_env.kernels.vectors import clip
from rcbf_env.scenario.layouts.pool import Layouts, generate, listed, seeded
from rcbf_env.scenario.loading import ScenarioLike, load_scenario
from rcbf_env.scenario.schema import Scenario
from rcbf_env.world.barriers import TrueValues
from rcbf_env.world.behaviours import Behaviours, Speed, Uncontrolled, speed_range
from rcbf_env.world.crowds import Crowds
from rcbf_env.world.judge import judge
from rcbf_env.world.layout import Layout
from rcbf_env.world.near_shapes import NearShapes
from rcbf_env.world.neighbours import Neighbours
from rcbf_env.world.routes.progress import Progress
from rcbf_env.world.routes.reachable import Reachable
from rcbf_env.world.sizes import check_count
from rcbf_env.world.starts import GOALS, STARTS, draw_goals, draw_starts
from rcbf_env.world.state import Briefing, Constraints, Ending, Episodes, Roster


class World(HoldsArrays):
    """Many independent copies of one scenario.

    Args:
        scenario: A built-in's name, a TOML path or a ``Scenario``.
        count: How many worlds.
        uncontrolled: See ``Behaviours``.
        uncontrolled_speed: In m/s, for every scripted behaviour. A range is drawn from at every reset.
        starts: ``fixed``, ``near`` the scenario's, ``anywhere`` in the arena, or ``mixed`` (either, by a coin).
        goals: ``fixed``, ``anywhere`` or ``renew``, which begins as ``fixed`` and is the work of ``Scores``.
        layouts: A pool of what stands still. Every reset draws from it.
        end_on_violation: Terminate an episode at its first violation.
        end_on_success: Terminate it when all robots are in their goals.
        **changes: Scenario keys to replace, such as ``dt``, ``duration`` and ``message_loss``.

    Attributes:
        rows, verdicts: ``(units, rows)``: every constraint, and how it stands.
        outcomes: ``(units,)``. endings, times, ticks: ``(worlds,)``. See ``records``.
        judges_success, briefing: A task may take the first over, and fills the second.
        goals_move: Whether any has been moved within an episode, so that a reset must put them back.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        count: int = 1,
        *,
        uncontrolled: Uncontrolled = None,
        uncontrolled_speed: Speed = None,
        starts: str = "fixed",
        goals: str = "fixed",
        layouts: Layouts = None,
        end_on_violation: bool = False,
        end_on_success: bool = False,
        **changes: Any,
    ) -> None:
        for what, value, known in (("starts", starts, STARTS), ("goals", goals, GOALS)):
            if value not in known:
                raise unknown(what, value, known)
        check_count(count)
        written, speeds = (
            load_scenario(scenario),
            None if uncontrolled_speed is None else speed_range(uncontrolled_speed),
        )
        self.scenario: Scenario = _changed(written, speeds and speeds[1], changes)
        scenario = self.scenario
        self.count, self.dt, self.steps = count, scenario.dt, scenario.steps
        self.start_mode, self.goal_mode = starts, goals
        self.end_on_violation, self.end_on_success = bool(end_on_violation), bool(end_on_success)
        self.crowds = Crowds(scenario, count)
        if asked := seeded(layouts):
            pool = generate(asked, scenario, Layout(scenario).arena)
        else:
            pool = [] if layouts is None else listed(layouts, written, scenario)
        self.layout = layout = Layout(scenario, self.crowds.radii, pool, count)
        layout.check_size(count, layout.rows.shape[1])
        self.behaviours = Behaviours(layout, count, uncontrolled)
        if speeds and (speeds[0] < speeds[1] or self.behaviours.actions is not None):
            self.set_uncontrolled_speed(speeds)
        self.progress: Progress | None = None
        self.reachable = Reachable(layout, in_one_piece=asked is not None)
        self.neighbours = Neighbours(layout, count)
        self.bodies = layout.bodies(count)
        self.drives = None
        if layout.confined or layout.reactions.any():
            capacity = int(layout.actuators.specs["latency"].max() / self.dt) + 4
            self.drives = Drives(layout.actuators, count, np.arange(len(layout.names)), capacity)
        in_pieces = (self.drives is not None and self.drives.sluggish) or _agility(layout) * self.dt > SHARP
        bounds, gusts = layout.actuators.specs["disturbance"].copy(), Gust.zeros((count, len(layout.names)))
        weather = Weather(gusts, bounds, layout.agents, layout.dimension) if bounds.any() else None
        self.paths = Paths(count, len(layout.names) * in_pieces, weather)
        self.near_shapes = NearShapes(layout, count * len(layout.team), self.paths)
        self.goals: Grid[Region] = tiled(layout.goals, count)
        self.rows: Grid[Row] = tiled(layout.rows, count)
        self.verdicts = Verdict.zeros(self.rows.shape)
        self.outcomes = Outcome.zeros(len(self.rows))
        self.endings = Ending.zeros(count)
        self.times = np.zeros(count)
        self.ticks = np.zeros(count, np.int64)
        self.streams = streams.fresh(count)
        self.constraints = Constraints(self.rows, self.verdicts, self.outcomes, np.full((len(self.rows), 3), np.inf))
        self.episodes = Episodes(self.ticks, self.times, self.goals, self.streams, self.dt)
        self.judges_success, self.goals_move = True, False
        self.briefing = Briefing(np.zeros((len(self.rows), 0), np.float32), np.zeros((count, 0, 3)))
        self._seeded = np.zeros(count, bool)
        self.all = self.part(np.arange(count))
        self._barriers = TrueValues(layout.barriers, count, len(layout.team), layout.lags)

    def part(self, worlds: Array) -> Part:
        team, worlds = len(self.layout.team), np.ascontiguousarray(worlds, np.int64)
        return Part(worlds, (worlds[:, None] * team + np.arange(team)).ravel())

    @property
    def divisible(self) -> bool:
        """Whether one world's robots may be stepped in any order: sensing draws nothing from the world's streams."""
        return not any(getattr(self.scenario, key, 0) for key in ("noise", "position_noise", "message_loss"))

    def set_uncontrolled_speed(self, speed: Speed) -> None:
        """A speed or a range of them, from each world's next reset."""
        if not self.behaviours.paced:
            raise InputError("uncontrolled_speed has no say where a function or an external learner gives the inputs")
        self.behaviours.speeds = speed_range(speed)

    def recorder(self, recordable: bool = True) -> Recorder:
        """For steps of these worlds."""
        return Recorder(
            Setup(len(self.layout.team), self.layout.explained, self.divisible, recordable, self.layout.watches)
        )

    @property
    def states(self) -> Array:
        """The robots' true states, ``(worlds, robots, state size)``: a view, not a copy."""
        return self.bodies.states[:, : len(self.layout.names)]

    def reset(self, part: Part, seeds: Sequence[int | None] | None = None, states: Any = None) -> None:
        """Start new episodes, from ``states`` if given.

        Without a seed, a world's streams run on. One that never had a seed takes fresh ones, so copies differ.
        """
        worlds, layout = part.worlds, self.layout
        states = None if states is None else layout.checked_states(states, len(worlds))
        if seeds is not None:
            given = [i for i, seed in enumerate(seeds) if seed is not None]
            for seed in (seeds[i] for i in given):
                if not isinstance(seed, int | np.integer) or seed < 0:
                    raise InputError(f"a seed must be a whole number from 0 up, got {seed!r}")
            if given:
                self.streams[worlds[given]] = streams.seeded([seeds[i] for i in given])
                self._seeded[worlds[given]] = True
        if len(unseeded := worlds[~self._seeded[worlds]]):
            self.streams[unseeded] = streams.fresh(len(unseeded))
        self.times[worlds], self.ticks[worlds] = 0.0, 0
        self.endings[worlds] = (np.inf, False, False)
        if layout.variants:
            drawn = len(layout.variants) * streams.uniforms(self.streams, worlds, streams.TASK)
            layout.geometry.drawn[part.units] = drawn.astype(int).repeat(len(layout.team))
        if self.goals_move:
            self.goals[worlds] = layout.goals
        self.states[worlds] = layout.starts if states is None else states
        self.bodies.inputs[worlds] = 0.0
        self.bodies.records["velocity"][worlds] = 0.0
        self._start_crowds(worlds)
        if self.goal_mode == "anywhere":
            draw_goals(self.reachable, self.goals, self.streams, worlds, self.states[worlds])
        if self.start_mode != "fixed" and states is None:
            draw_starts(
                self.reachable, self.states, self.streams, worlds, self.start_mode, self._measure, self._start_crowds
            )
        self.behaviours.reset(worlds, self.streams)
        self.settle(part)

    def _start_crowds(self, worlds: Array) -> None:
        if self.start_mode != "fixed" and self.crowds.lanes:
            self.crowds.shifts[worlds] = self.crowds.span * streams.uniforms(self.streams, worlds, streams.STARTS)
        self.crowds.move(self.bodies, worlds, self.times[worlds], starting=True)

    def _measure(self, worlds: Array) -> Array:
        part = self.part(worlds)
        self._place(part)
        return self.rows[part.units]

    def reward_routes(self) -> None:
        """From the next reset on, measure progress on a map along routes. Only who reads rewards need pay for that."""
        if any(each.scenario.map for each in self.layout.variants or [self.layout]) and not self.progress:
            self.progress = Progress(self.layout, self.count, self.goal_mode == "fixed")

    def settle(self, part: Part) -> None:
        """Measure freshly set states as the start of an episode."""
        self._place(part)
        if self.drives:
            self.drives.reset(self.bodies, part.worlds)
        if self.progress:
            self.progress.update(part.units, self.bodies, self.episodes)

    def _place(self, part: Part) -> None:
        for model, agents in self.layout.groups:
            model.place(self.bodies, part.worlds, agents)
        if self.layout.nearby:
            self.rows["kind"][part.units, -self.layout.nearby :] = EMPTY
        self.outcomes["excused"][part.units] = 0
        self.neighbours.refresh(*part, self.bodies.records, self.constraints)
        self.near_shapes.forget(part.units)
        self._judge(part, 0.0)

    def plan(self, part: Part) -> None:
        """Let the uncontrollable robots choose their next inputs, unless they have."""
        self.behaviours.plan(part.worlds, self.bodies, self.episodes)

    def step(self, part: Part, actions: Array, correct: Callable[[], None] | None = None) -> None:
        """Hold ``actions`` ``(units, input size)``, clipped to [-1, 1] and scaled to the limits, for a tick.

        ``correct`` may put the bodies elsewhere before they are judged.
        """
        layout, bodies, worlds = self.layout, self.bodies, part.worlds
        self.plan(part)
        _begin(worlds, layout.roster, np.ascontiguousarray(actions, float), bodies.inputs, self.episodes)
        if self.paths.weather and correct is None:
            change(worlds, self.ticks, self.dt, self.streams, self.paths.weather)
        if self.drives:
            self.drives.move(layout.groups, self.paths, bodies, worlds, self.dt)
        else:
            self.paths.move(layout.groups, bodies, worlds, self.dt)
        if self.crowds.lanes:
            self.crowds.move(bodies, worlds, self.times[worlds], starting=False)
        if correct is not None:
            correct()
        self._judge(part, self.dt)
        if self.progress:
            self.progress.reward(part.units, bodies, self.episodes, self.outcomes)
        self.neighbours.refresh(*part, bodies.records, self.constraints)
        ends = (self.steps, self.end_on_violation, self.end_on_success, self.judges_success)
        _conclude(worlds, layout.team, self.episodes, self.outcomes, *ends, self.endings)

    def _judge(self, part: Part, dt: float) -> None:
        layout, bodies, paths, barriers = self.layout, self.bodies.records, self.paths.points, self._barriers.values
        if layout.barriers:
            self._barriers.update(part.worlds, self.bodies, self.times, dt)
        self.near_shapes.refresh(part.units, bodies, self.constraints, dt > 0)
        judge(part.units, layout.roster, layout.geometry, bodies, paths, barriers, self.episodes, dt, self.constraints)

    def label(self, unit: int, k: int) -> str:
        """The name of a unit's row, such as ``collision:robot_2``."""
        row, world = self.rows[unit, k], unit // len(self.layout.team)
        is_person = row["kind"] in (EMPTY, records.COLLISION) and row["other"] >= len(self.layout.names)
        return self.layout.label(row, self.crowds.name(world, self.times[world], row["other"]) if is_person else "")


def _agility(layout: Layout) -> float:
    """The fastest that a robot's velocity turns or dies away under a held input, per second."""
    sways = layout.agents["sway"]
    rates = (max(model.agility, 1 / (model.lag or np.inf)) for model, _ in layout.groups)
    return max([sways[np.isfinite(sways)].max(initial=0.0), *rates])


def _changed(scenario: Scenario, speed: float | None, changes: dict[str, Any]) -> Scenario:
    keywords = ["uncontrolled", "uncontrolled_speed", "starts", "goals", "end_on_violation", "end_on_success"]
    # The views take these before a world is built, so a mistyped one ends here.
    keywords += ["render_mode", "reward", "action_repeat", "correction_penalty", "cost_penalty", "lidar", "lidar_range"]
    keywords += ["observed", "observed_goal", "observed_agents", "observed_obstacles", "layouts", "task", "cost"]
    for key in changes:
        if key not in Scenario.model_fields:
            raise unknown("keyword", key, [*keywords, *Scenario.model_fields])
    changes = {key: value for key, value in changes.items() if value is not None}
    if "sensing_radius" in changes or "links" in changes:
        changes = {"sensing_radius": None, "links": None} | changes
    scenario = scenario.replace(**changes) if changes else scenario
    if speed is None:
        return scenario
    return scenario.replace(
        robots=[
            r.model_copy(update={"behaviour": r.behaviour.model_copy(update={"speed": float(speed)})})
            if r.behaviour
            else r
            for r in scenario.robots
        ]
    )


@hot_kernel
def _begin(worlds: Indices, roster: Roster, actions: Array, inputs: Array, episodes: Episodes) -> None:
    team, limits, ticks = roster.team, roster.limits, episodes.ticks
    for w in worlds:
        ticks[w] += 1
        episodes.times[w] = ticks[w] * episodes.dt
        for i in range(len(team)):
            for j in range(limits.shape[1]):
                inputs[w, team[i], j] = clip(actions[w * len(team) + i, j], -1.0, 1.0) * limits[team[i], j]


@hot_kernel
def _conclude(
    worlds: Indices,
    team: Indices,
    episodes: Episodes,
    outcomes: Table[Outcome],
    steps: int,
    end_on_violation: bool,
    end_on_success: bool,
    judges_success: bool,
    endings: Table[Ending],
) -> None:
    ticks, times, goals, _, _ = episodes
    for w in worlds:
        has_goal, arrived, violated = False, judges_success, False
        for i in range(len(team)):
            outcome = outcomes[w * len(team) + i]
            has_goal |= goals[w, team[i]].radius > 0.0
            arrived &= outcome.goal_distance == 0.0
            violated |= outcome.cost > 0.0
        episode = endings[w]
        if has_goal and arrived:
            episode.success = min(episode.success, times[w])
        episode.terminated = (end_on_violation and violated) or (end_on_success and has_goal and arrived)
        episode.truncated = ticks[w] >= steps
