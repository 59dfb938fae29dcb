"""What stays the same in every picture of a run. Stored runs keep it, so it names nothing outside itself."""

import base64
import zlib
from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveInt,
    SerializeAsAny,
    model_validator,
)

from rcbf_env.filters.shield import Shield
from rcbf_env.kernels.tables import Array
from rcbf_env.scenario.constraints import read_kind
from rcbf_env.scenario.constraints.base import Kind
from rcbf_env.scenario.maps.plan import MAX_CELLS, FloorPlan
from rcbf_env.world import World

Coordinate = Annotated[float, Field(ge=-1e15, le=1e15)]
Length = Annotated[float, Field(ge=0, le=1e15)]
Spot = tuple[Coordinate, Coordinate]

# Okabe and Ito's colours, which stay distinct under every common colour blindness.
BLUE, GREEN, PURPLE, ORANGE, SKY, RED = "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#d55e00"
WHITE, PALE, SILVER, GREY, INK = "#ffffff", "#f0f2f4", "#c4cad0", "#78828c", "#24282c"
YELLOW = "#f0e442"  # theirs too: it marks what the filter acts for, and nothing else
VIOLET = "#6a2c9c"  # for shared constraints, and darker than any robot
TEAM_COLOURS = (BLUE, GREEN, PURPLE, ORANGE, SKY)
FEW = 16  # up to this many robots get names, colours and full trails of their own


class Floor(BaseModel):
    """A map's ``FloorPlan``, with its bits deflated and in base 64."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    bits: str
    rows: PositiveInt
    columns: PositiveInt
    cell: Annotated[Length, Field(ge=1e-15)]
    origin: Spot
    yaw: Coordinate

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.rows * self.columns > MAX_CELLS or len(self.plan().bits) != (self.rows * self.columns + 7) // 8:
            raise ValueError("its bits do not match its size")
        return self

    def plan(self) -> FloorPlan:
        try:
            bits = zlib.decompressobj().decompress(base64.b64decode(self.bits), MAX_CELLS // 8 + 1)
        except zlib.error:
            raise ValueError("its bits are damaged") from None
        return FloorPlan(bits, self.rows, self.columns, self.cell, self.origin, self.yaw)


class Scene(BaseModel):
    """A scenario seen from above. Agents are numbered: first the robots, then the lanes that people walk in."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    method: str | None  # the filter's name
    dimension: int
    names: list[str]  # of the robots
    radii: list[Length]  # of the agents
    team: list[NonNegativeInt] = Field(min_length=1)  # the controllable robots
    view: tuple[Spot, Spot]  # the corners of what to show
    bounds: tuple[Spot, Spot] | None
    shapes: list[tuple[Spot, Spot, Length]]  # obstacles and walls: two ends and a radius
    tethers: list[tuple[NonNegativeInt, NonNegativeInt, Length]]
    barriers: list[tuple[str, list[NonNegativeInt]]]  # each one's name and robots
    polygons: list[Annotated[list[Spot], Field(min_length=3)]] = []
    floor: Floor | None = None
    kinds: list[Annotated[SerializeAsAny[Kind], BeforeValidator(read_kind)]] = []  # of the last barriers
    outlines: list[str] = []  # of the robots: see ``canvas.OUTLINES``

    @model_validator(mode="after")
    def _numbers_fit(self) -> Self:
        named = [*self.team, *(i for a, b, _ in self.tethers for i in (a, b))]
        named += [i for _, members in self.barriers for i in members]
        if not max(named) < len(self.names) <= len(self.radii):
            raise ValueError("it refers to a robot that it does not list")
        sizes = [len(members) for _, members in self.barriers]
        if [len(kind.members) for kind in self.kinds] != sizes[max(len(sizes) - len(self.kinds), 0) :]:
            raise ValueError("its constraints do not match its barriers")
        if any(low >= high for low, high in zip(*self.view, strict=True)):
            raise ValueError("its view is empty")
        return self

    @property
    def crowded(self) -> bool:
        return len(self.names) > FEW

    def barrier_marks(self, positions: Array) -> Iterator[tuple[Array, list[tuple[Array, float]]]]:
        """For each barrier, the lines ``(n, 2, 2)`` and the circles that show it. One of a user's gets spokes."""
        kinds = [None] * (len(self.barriers) - len(self.kinds)) + self.kinds
        for (_, members), kind in zip(self.barriers, kinds, strict=True):
            points = np.asarray(positions[members], float)
            if kind is None or not np.isfinite(points).all():
                yield np.stack(np.broadcast_arrays(points.mean(axis=0), points), axis=1)[..., :2], []
            else:
                yield points[np.array(kind.outline(points))][..., :2], [(points[i, :2], r) for i, r in kind.circles()]

    def colours(self) -> list[str]:
        """Each robot's colour. Uncontrollable ones are black."""
        colours = [INK] * len(self.names)
        for place, robot in enumerate(self.team):
            colours[robot] = BLUE if self.crowded else TEAM_COLOURS[place % len(TEAM_COLOURS)]
        return colours


def describe(world: World, shield: Shield | None = None, index: int = 0) -> Scene:
    """Of world ``index``, in its present episode."""
    layout, scenario = world.layout, world.layout.of_world(index).scenario
    bounds = (scenario.bounds.low[:2], scenario.bounds.high[:2]) if scenario.bounds else None
    corners = np.array([*layout.arena[:, :2], *(bounds or ())])
    shapes = [(o.center[:2], o.center[:2], o.radius) for o in scenario.obstacles]
    shapes += [(wall.start[:2], wall.end[:2], wall.thickness / 2) for wall in scenario.walls]
    plan = scenario.map.plan if scenario.map else None
    return Scene.model_validate(
        {
            "method": shield.method if shield else None,
            "dimension": layout.dimension,
            "names": layout.names,
            "outlines": [model.outline for model in layout.models],
            "radii": layout.agents["radius"].tolist(),
            "team": layout.team.tolist(),
            "view": [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()],
            "bounds": bounds,
            "shapes": shapes,
            "polygons": [polygon.points for polygon in scenario.polygons],
            "floor": plan and plan._asdict() | {"bits": base64.b64encode(zlib.compress(plan.bits)).decode()},
            "tethers": layout.tethers,
            "kinds": list(scenario.constraints),
            "barriers": [(barrier.name, barrier.members.tolist()) for barrier in layout.barriers],
        }
    )
