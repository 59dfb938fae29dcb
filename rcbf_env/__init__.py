"""Multi-robot environments behind a distributed safety filter."""

import pkgutil

# After a plain `pip install .`, Python started in the checkout finds this folder, which lacks the subpackages.
__path__ = pkgutil.extend_path(__path__, __name__)

import gymnasium
import pettingzoo

from rcbf_env.controller import Controller
from rcbf_env.dynamics import Dynamics
from rcbf_env.env import parallel_env
from rcbf_env.errors import InputError
from rcbf_env.scenario.barriers import Barrier
from rcbf_env.scenario.couplings import Escort, Tether
from rcbf_env.scenario.loading import load_scenario
from rcbf_env.scenario.maps.source import Map
from rcbf_env.scenario.model_check import check_model
from rcbf_env.scenario.people.source import Crowd
from rcbf_env.scenario.robots import Behaviour, Goal, Robot, Wheels
from rcbf_env.scenario.schema import Scenario
from rcbf_env.scenario.surroundings import Box, Obstacle, Polygon, Wall
from rcbf_env.tasks import Task

__version__ = "0.3.0"
__all__ = [
    "Barrier",
    "Behaviour",
    "Box",
    "Controller",
    "Crowd",
    "Dynamics",
    "Escort",
    "Goal",
    "InputError",
    "Map",
    "Obstacle",
    "Polygon",
    "Robot",
    "Scenario",
    "Task",
    "Tether",
    "Wall",
    "Wheels",
    "check_model",
    "load_scenario",
    "parallel_env",
]

pettingzoo.register("parallel", "rcbf_env/Navigation-v0", entry_point="rcbf_env.env:parallel_env")
gymnasium.register(
    "rcbf_env/Team-v0",
    entry_point="rcbf_env.wrappers.team:TeamEnv",
    vector_entry_point="rcbf_env.wrappers.team:TeamVectorEnv",
)
