"""The default filter with one mechanism switched off, and the manual's table of what each buys."""

import sys
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from rcbf_env.benchmarks.manual.scorecard.trials import TRIALS, Entrant
from rcbf_env.benchmarks.pages import fill, markdown
from rcbf_env.errors import unknown
from rcbf_env.filters import Method
from rcbf_env.filters.default import RcbfFilter
from rcbf_env.filters.steer.constants import SLOW, Traffic


class Mechanism(NamedTuple):
    changes: dict[str, Any]  # to gains, and to constants of steering and of evading, that switch it off
    scene: str  # the trial in which it shows most
    figure: str


MECHANISMS = {
    "detour": Mechanism({"detour": False}, "traffic, corridor-20", "median time"),
    "bypass": Mechanism({"bypass": False}, "traffic, square-64", "all stay"),
    "right-of-way": Mechanism({"right_of_way": False}, "traffic, door-20", "arrive"),
    "towing": Mechanism({"towing": False}, "chaser, paper-walled, 0.20 m/s", "caught"),
    "dragging": Mechanism({"dragging": False}, "goals against λ₂", "arrive"),
    "comfort": Mechanism({"comfort": False}, "traffic, square-64-double", "all stay"),
    "smoothing": Mechanism({"smoothing": 1e-9}, "task, swap", "roughness"),
    "early-passing": Mechanism({key: Traffic._field_defaults[key] for key in SLOW}, "task, swap, late drives", "time"),
    "turning": Mechanism({"turning": None}, "task, cars", "all arrive"),
    "elbow": Mechanism({"elbow": 0.0}, "chaser, lossy links, 0.15 m/s", "caught"),
    "headway": Mechanism({"headway": 0.0}, "task, passage", "time"),
    "dodge": Mechanism({"dodges": None}, "chaser, no look-ahead, 0.10 m/s", "caught"),
    "look-ahead": Mechanism({"look_ahead": False}, "chaser, passage, 0.15 m/s", "caught"),
    "trust": Mechanism({"suspicion": 1.0}, "task, passage", "time"),
    "open-ends": Mechanism({"tight": 0.0}, "chaser, paper-walled, 0.20 m/s", "caught"),
    "runners": Mechanism({"runners": False}, "chaser, paper-walled, 0.20 m/s", "caught"),
    "loyalty": Mechanism({"loyalty": 0.0, "walker_loyalty": 0.0}, "chaser, paper-walled, 0.20 m/s", "caught"),
    "standing": Mechanism({"standing": 0.0}, "task, bystanders", "all arrive"),
}


def _changed(constants: Any, changes: dict[str, Any]) -> Any:
    return constants._replace(**{key: value for key, value in changes.items() if key in constants._fields})


class Ablated(RcbfFilter):
    changes: ClassVar[dict[str, Any]]

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        steer, evade = self.steer, self.evade
        steer.manners = steer.manners._replace(traffic=_changed(steer.manners.traffic, self.changes))
        self.tuning["elbow"] = self.changes.get("elbow", self.tuning["elbow"])
        steer.turning = self.changes.get("turning", steer.turning)
        steer.dodges = self.changes.get("dodges", steer.dodges)
        if evade.active:
            evade.setting = evade.setting._replace(c=_changed(evade.setting.c, self.changes))


def without(names: list[str]) -> tuple[Method, dict[str, Any]]:
    """The filter and its gains."""
    for name in set(names) - set(MECHANISMS):
        raise unknown("mechanism", name, MECHANISMS)
    changes = {key: value for name in names for key, value in MECHANISMS[name].changes.items()}
    gains = {key: value for key, value in changes.items() if key in RcbfFilter.Gains.model_fields}
    return type(
        "Without", (Ablated,), {"changes": changes, "__module__": "rcbf_env.benchmarks"}
    ) if names else "rcbf", gains


def table(data: Path) -> str:
    scenes = dict.fromkeys(mechanism.scene for mechanism in MECHANISMS.values())
    whole, rows = {scene: TRIALS[scene](Entrant("rcbf", {}, data, 0)).figures for scene in scenes}, []
    for name, (_, scene, figure) in MECHANISMS.items():
        lacking = TRIALS[scene](Entrant(*without([name]), data, 0)).figures
        rows.append((name, scene, figure, whole[scene][figure].text(), lacking[figure].text()))
    return markdown(("Mechanism", "Scene", "Figure", "With it", "Without"), rows)


if __name__ == "__main__":
    fill(Path(sys.argv[1]), "mechanisms", table(Path(sys.argv[2])))
