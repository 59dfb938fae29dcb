"""Whether a scenario meets the paper's assumptions, and whether its robots can outrun what they must avoid."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from rcbf_env.errors import InputError
from rcbf_env.filters.shield import Shield
from rcbf_env.kernels.records import EMPTY, STATIC
from rcbf_env.kernels.tables import Array
from rcbf_env.scenario.model_check import check_model
from rcbf_env.world import World
from rcbf_env.world.geometry import clearances
from rcbf_env.world.routes.gaps import Gap, tight_gaps
from rcbf_env.world.routes.roadmap import PASSABLE

LISTED = 4  # names in a sentence, and sentences on one topic


class Finding(NamedTuple):
    topic: str
    holds: bool
    text: str
    gap: tuple[float, ...] = ()  # the middle of the one that it names


def assess(world: World) -> list[Finding]:
    """The findings for a freshly reset world. Bad gains in the scenario raise ``InputError``."""
    for method in ("rcbf", *world.scenario.filter):
        Shield(world, method)
    checks = (_graph, _models, _start, _scales, _map, _goals, _crowds, _speeds)
    return [found for check in checks for found in check(world)]


def _names(world: World, agents: Array | Sequence[int]) -> str:
    more = f" and {len(agents) - LISTED:,} more" if len(agents) > LISTED else ""
    return ", ".join(world.layout.names[agent] for agent in agents[:LISTED]) + more


def _models(world: World) -> Iterator[Finding]:
    """Those that are rolled forward, or are the user's. The rest have nothing that a key could break."""
    layout, robots = world.layout, world.scenario.robots
    for model, agents in layout.groups:
        robot = next((robots[a] for a in agents if robots[a].behaviour is None), None)
        if robot and (model.rolled or not isinstance(robot.dynamics, str)):
            try:
                check_model(robot, world.dt)
                yield Finding("Model", True, f"The fallback of {robot.name} keeps its footprint wherever it was tried.")
            except InputError as error:
                yield Finding("Model", False, f"T{str(error)[1:]}.")


def _links(world: World) -> Array:
    """Each link as (controllable robot, any robot). With a sensing radius, the links at the start."""
    layout, radius = world.layout, world.scenario.sensing_radius
    if radius is None:
        places, slots = np.nonzero(layout.linked)
        return np.column_stack([layout.team[places], layout.slots[places, slots]])
    positions = world.bodies.records["position"][0, : len(layout.names)]
    pairs = spatial.KDTree(positions).query_pairs(radius, output_type="ndarray")
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    return pairs[np.isin(pairs[:, 0], layout.team)]


def _graph(world: World) -> Iterator[Finding]:
    layout, links = world.layout, _links(world)
    # With a sensing radius, only those who share a constraint of longer range must hear of each other.
    needed = layout.shared
    local = " A sensing radius links robots as they meet." * (len(needed) < len(layout.names))
    relays = links[np.isin(links[:, 1], layout.team)]
    graph = sparse.coo_array((np.ones(len(relays)), relays.T), shape=(len(layout.names),) * 2)
    parts = sparse.csgraph.connected_components(graph, directed=False)[1]
    groups = [layout.team] if world.scenario.sensing_radius is None else _coupled(world)
    teams = [group[np.isin(group, layout.team)] for group in groups]
    if split := [team for team in teams if len(set(parts[team])) > 1]:
        team = split[0]
        cut = team[parts[team] != parts[team[0]]]
        text = f"No chain of controllable robots links {_names(world, team[:1])} to {_names(world, cut)}."
        yield Finding("Connected graph", False, text)
    else:
        yield Finding("Connected graph", True, "Messages reach every robot that needs them." + local)
    if len(layout.uncontrolled):
        unseen = set()
        for group in [np.arange(len(layout.names))] if world.scenario.sensing_radius is None else groups:
            heard = links[np.isin(parts[links[:, 0]], parts[np.intersect1d(group, layout.team)]), 1]
            unseen |= set(np.setdiff1d(np.setdiff1d(group, layout.team), heard).tolist())
        if unseen:
            text = f"Nobody who could pass it on is linked to {_names(world, sorted(unseen))}."
            yield Finding("Uncontrollable robots seen", False, text)
        else:
            yield Finding("Uncontrollable robots seen", True, "Each is seen by a robot where that is needed." + local)


def _coupled(world: World) -> list[Array]:
    layout = world.layout
    return [np.array([a, b]) for a, b, _ in layout.tethers] + [barrier.members for barrier in layout.barriers]


def _start(world: World) -> Iterator[Finding]:
    values = np.where(world.rows["kind"] != EMPTY, world.rows["value"], np.inf)
    unit, k = map(int, np.unravel_index(values.argmin(), values.shape))
    if values[unit, k] == np.inf:
        yield Finding("Safe start", True, "No constraint is in play at the start.")
        return
    name, safe = _names(world, [world.layout.team[unit]]), bool(values[unit, k] > 0)
    yield Finding("Safe start", safe, f"The least slack is {values[unit, k]:.3g} m: {name}, {world.label(unit, k)}.")
    if safe:
        try:
            Shield(world, "paper").reset(world.all)
        except InputError as error:
            yield Finding("Safe start for the paper's filter", False, f"{str(error).partition(', but ')[2] or error}.")


def _scales(world: World) -> Iterator[Finding]:
    """The gains' margins and those of random starts are in metres, so a barrier in other units needs its own."""
    for barrier in world.layout.barriers:
        if barrier.margin is None and not barrier.stateful and not 0.05 <= barrier.scale <= 10:
            text = f"{barrier.name!r} changes by about {barrier.scale:.3g} per metre. Scale it, or give it a margin."
            yield Finding("Barrier in metres", False, text)


def _map(world: World) -> Iterator[Finding]:
    if world.scenario.map and (unseen := world.scenario.map.plan.unseen):
        text = f"{unseen:,} cells have the grey of unknown space, but the map's free_thresh makes them free. "
        yield Finding("Map", False, text + "Set it to 0.196 to keep robots out of them.")


def _goals(world: World) -> Iterator[Finding]:
    layout, goals = world.layout, world.layout.goals
    seekers = layout.team[goals["radius"][layout.team] > 0]
    room = clearances(layout.geometry, goals["center"], layout.agents["radius"].max())
    problems = []
    if len(covered := seekers[(room + goals["radius"] < layout.agents["radius"][: len(goals)])[seekers]]):
        problems.append(f"An obstacle or a bound keeps {_names(world, covered)} out of the goal region.")
    for a, b, length in layout.tethers:
        apart = np.linalg.norm(goals["center"][a] - goals["center"][b]) - goals["radius"][[a, b]].sum()
        if goals["radius"][[a, b]].all() and apart > length:
            problems.append(f"The goals of {_names(world, [a, b])} lie further apart than their tether is long.")
    for barrier in layout.barriers:
        regions = goals[barrier.members]
        if barrier.controllable.all() and regions["radius"].all() and not (barrier.stateful or barrier.timed):
            # With radii below 0, it is the most that the regions allow, by the slope at their centres.
            best = barrier.at(regions["center"][None], radii=-regions["radius"], optional=True).entries["value"]
            if best.item() < 0:
                problems.append(f"The goals of {_names(world, barrier.members)} break {barrier.name!r}.")
    blocked = list(_ways(world, np.setdiff1d(seekers, covered)))
    yield from [*(Finding("Goals", False, text) for text in problems[:LISTED]), *blocked]
    if len(seekers) and not problems and not blocked:
        yield Finding("Goals", True, "No goal region is covered, walled off, or out of a constraint's reach.")


def _ways(world: World, robots: Array) -> Iterator[Finding]:
    """The gaps that keep robots from their goals, under the scenario's own margins and noise."""
    layout, stuck = world.layout, dict[tuple[Gap, float, float], list[int]]()
    radii = layout.agents["radius"] + world.bodies.records["reach"][0]
    margins = Shield(world, "rcbf").filter.tuning["margin"][layout.agents["place"], STATIC]  # type: ignore[attr-defined]
    needed = np.maximum(radii + margins, PASSABLE * radii)
    for robot, gap in tight_gaps(layout, robots, needed[robots]):
        stuck.setdefault((gap, 2 * radii[robot], 2 * needed[robot]), []).append(robot)
    for (gap, width, need), names in sorted(stuck.items(), key=lambda entry: -len(entry[1]))[:LISTED]:
        text = f"No way leads {_names(world, names)} to the goal: it is walled off."
        if gap.sides:
            sides = dict.fromkeys(layout.shape_label(k).partition(":")[2] for k in gap.sides)
            where = (
                f"between {' and '.join(sides)}" if len(sides) > 1 else f"in {''.join(sides).replace('map', 'the map')}"
            )
            text = (
                f"The widest way for {_names(world, names)} to the goal leads through a gap of {gap.width:.3g} m at "
                f"({gap.center[0]:z.2f}, {gap.center[1]:z.2f}), {where}. A robot {width:.3g} m wide needs {need:.3g} m."
            )
        yield Finding("Goals", False, text, gap.center)
    if more := sum(sorted(map(len, stuck.values()), reverse=True)[LISTED:]):
        yield Finding("Goals", False, f"Other gaps keep {more:,} more from their goals.")


def _crowds(world: World) -> Iterator[Finding]:
    if tracks := [track for lane in world.crowds.lanes for track in lane]:
        met = sum(track.times[0] <= world.scenario.duration and track.times[-1] >= 0 for track in tracks)
        first, last = min(track.times[0] for track in tracks), max(track.times[-1] for track in tracks)
        text = (
            f"{met:,} of {len(tracks):,} people take part in the episode. They walk from {first:.1f} s to {last:.1f} s."
        )
        yield Finding("Crowds", met > 0, text)


def _threats(world: World) -> Iterator[tuple[float, str]]:
    """How fast each uncontrollable robot goes, and the fastest person."""
    layout = world.layout
    for agent, strategy in zip(layout.uncontrolled, world.behaviours.strategies[0], strict=True):
        behaviour = world.scenario.robots[agent].behaviour
        yield 0.0 if behaviour and behaviour.kind == "still" else float(strategy["speed"]), layout.names[agent]
    for track in (track for lane in world.crowds.lanes for track in lane if len(track.times) > 1):
        yield (np.linalg.norm(np.diff(track.positions, axis=0), axis=1) / np.diff(track.times)).max(), track.name


def _speeds(world: World) -> Iterator[Finding]:
    layout = world.layout
    if not (threats := list(_threats(world))):
        return
    speed, name = max(threats)
    threat = f"The fastest uncontrollable agent is {name}, at {speed:.3g} m/s."
    # The built-in models' inputs move the robot along axes at right angles, so the slowest axis is what it is sure of.
    axes = np.linalg.norm(world.bodies.input_maps[0, layout.team], axis=-1) * layout.limits[layout.team]
    sure, best = np.where(axes > 0, axes, np.inf).min(axis=1), axes.max(axis=1)
    vehicles, speeds = layout.fleet.vehicles[layout.team], layout.agents["speed"][layout.team]
    best = np.where(vehicles["rolled"], speeds, best)
    sure = np.where(vehicles["rolled"], speeds * (vehicles["follow"] == 0), sure)  # Some cannot move sideways at all.
    if (slower := best <= speed).any():
        text = f"{threat} That outruns {_names(world, layout.team[slower])} ({best[slower].min():.3g} m/s)."
        yield Finding("Outrunning", False, text)
    if (turning := ~slower & (sure <= speed)).any():
        text = f"{threat} That is more than {_names(world, layout.team[turning])} can do in every direction"
        yield Finding("Outrunning", False, f"{text} ({sure[turning].min():.3g} m/s).")
    if (sure > speed).all():
        yield Finding("Outrunning", True, f"{threat} Every robot can do {sure.min():.3g} m/s in any direction.")
