"""Four wheeled robots in MuJoCo, each behind its own Controller, judged by MuJoCo's contacts.

They have mass, motors of limited torque, late commands and noisy positions. They step at different moments, and know
of each other only by messages. Needs ``pip install mujoco``. Usage: ``python examples/mujoco_robots.py [EPISODES]``.
"""

import math
import sys
from collections import deque
from typing import NamedTuple

import mujoco
import numpy as np

from rcbf_env import Box, Controller, Goal, Obstacle, Robot, Scenario

STEP, PERIOD, LATE = 0.005, 10, 20  # MuJoCo's step in seconds; steps between two decisions, and until one acts
RADIUS, MASS, BASE, WHEEL, TORQUE = 0.2, 10.0, 0.3, 0.05, 0.4
ROOM, NOISE = 4.0, 0.01
PILLARS = [Obstacle(center=(x, y), radius=0.25) for x, y in ((2.9, 2.9), (-2.9, 2.9), (0.0, -3.2))]
# What the filter is told. The motors give 1.5 m/s² in a straight line, and less while they also turn the robot.
DRIVE = {
    "body": "axle",
    "radius": RADIUS,
    "offset": 0.15,
    "limits": (1.0, 2.5),
    "wheels": {"base": BASE, "speed": 1.0},
    "acceleration": (1.0, 4.0),
    "latency": LATE * STEP + 0.03,  # the wheels' servos take a moment too
}


class Outcome(NamedTuple):
    touched: bool
    arrived: float  # the share of the robots that were in their goals at the end
    gap: float  # the least between two robots, in metres


def scenario_for(rng: np.random.Generator) -> Scenario:
    robots = []
    for i, angle in enumerate(rng.uniform(0, math.tau) + np.arange(4) * math.tau / 4 + rng.uniform(-0.2, 0.2, 4)):
        x, y = 2.2 * math.cos(angle), 2.2 * math.sin(angle)
        start, goal = (x, y, angle + math.pi + rng.uniform(-0.5, 0.5)), Goal(center=(-x, -y), radius=0.25)
        robots.append(Robot(name=f"r{i}", start=start, goal=goal, **DRIVE))
    bounds = Box(low=(-ROOM, -ROOM), high=(ROOM, ROOM))
    return Scenario(robots=robots, obstacles=PILLARS, bounds=bounds, position_noise=NOISE, dt=PERIOD * STEP)


def model_for(scenario: Scenario) -> mujoco.MjModel:
    """Wheels and casters touch the floor alone. Hulls, pillars and walls, of class ``solid``, touch each other."""
    bodies, motors = [], []
    for robot in scenario.robots:
        (x, y, heading), wheels = robot.start, ""
        for side, offset in (("left", BASE / 2), ("right", -BASE / 2)):
            wheels += f"""<body pos="0 {offset} 0"><joint name="{robot.name}_{side}" axis="0 1 0" armature="5e-4"/>
                <geom size="{WHEEL}" mass="0.2"/></body>"""
            motors.append(f'<velocity joint="{robot.name}_{side}" kv="1" forcerange="{-TORQUE} {TORQUE}"/>')
        bodies.append(f"""<body name="{robot.name}" pos="{x} {y} {WHEEL}" euler="0 0 {heading}"><freejoint/>{wheels}
            <geom class="solid" type="cylinder" size="{RADIUS} 0.04" mass="{MASS}"/>
            <geom class="caster" pos="0.16 0 -0.029"/><geom class="caster" pos="-0.16 0 -0.029"/></body>""")
    for pillar in scenario.obstacles:
        x, y = pillar.center
        bodies.append(f'<geom class="solid" type="cylinder" pos="{x} {y} 0" size="{pillar.radius} 0.5"/>')
    for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        bodies.append(f'<geom class="solid" type="plane" pos="{ROOM * x} {ROOM * y} 0" zaxis="{-x} {-y} 0"/>')
    return mujoco.MjModel.from_xml_string(f"""<mujoco>
        <compiler angle="radian"/><option timestep="{STEP}" integrator="implicitfast"/>
        <default><geom size="9 9 1"/>
            <default class="solid"><geom contype="2" conaffinity="2"/></default>
            <default class="caster"><geom size="0.02" mass="0.01" condim="1" priority="1"/></default>
        </default>
        <worldbody><geom type="plane"/>{"".join(bodies)}</worldbody><actuator>{"".join(motors)}</actuator>
    </mujoco>""")


def towards(pose: np.ndarray, target: np.ndarray, stop: float) -> tuple[float, float]:
    """The nominal input: turn to the target and drive at it, up to ``stop`` metres from it."""
    dx, dy = target - pose[:2]
    error, left = math.remainder(math.atan2(dy, dx) - pose[2], math.tau), math.hypot(dx, dy) - stop
    return (min(left, 1.0) * max(math.cos(error), 0.0), 2 * error) if left > 0 else (0.0, 0.0)


def episode(seed: int, ram: bool, filtered: bool) -> Outcome:
    """Robots have 40 s to swap sides. Or they ram for 20 s: each at the next, and the last at a pillar or wall."""
    rng = np.random.default_rng(seed)
    scenario = scenario_for(rng)
    model, count = model_for(scenario), len(scenario.robots)
    data, solid = mujoco.MjData(model), model.geom_contype == 2
    team = [Controller(scenario, robot.name) for robot in scenario.robots] if filtered else []
    goals = np.array([robot.goal.center for robot in scenario.robots])
    prey = np.array([*(pillar.center for pillar in PILLARS), (2 * ROOM, 1)])[rng.integers(len(PILLARS) + 1)]
    poses, wheels = data.qpos.reshape(count, -1), data.ctrl.reshape(count, 2)
    phases, messages, commands, gap = rng.integers(PERIOD, size=count).tolist(), {}, deque(), np.inf
    for step in range(round((20 if ram else 40) / STEP)):
        for i in (i for i in range(count) if step % PERIOD == phases[i]):
            x, y, _, w, _, _, z = poses[i, :7]
            pose = np.array([x, y, 2 * math.atan2(z, w)])
            pose[:2] += rng.uniform(-NOISE, NOISE, 2) / math.sqrt(2)
            victim = poses[i + 1, :2] if i + 1 < count else prey
            speed, turn = towards(pose, victim, -1.0) if ram else towards(pose, goals[i], 0.1)
            if filtered:
                mail = [message for j, message in messages.items() if j != i]
                decision = team[i].step(data.time, pose, (speed, turn), messages=mail)
                (speed, turn), messages[i] = decision.input, decision.message
            commands.append((step + LATE, i, np.clip(speed + np.array([-0.5, 0.5]) * BASE * turn, -1, 1) / WHEEL))
            gap = min(gap, *(math.dist((x, y), poses[j, :2]) - 2 * RADIUS for j in range(count) if j != i))
        while commands and commands[0][0] <= step:
            _, i, wheels[i] = commands.popleft()
        mujoco.mj_step(model, data)
        if solid[data.contact.geom1].any():
            return Outcome(True, 0.0, gap)
        if step % 100 == 0 and (arrived := np.mean(np.linalg.norm(poses[:, :2] - goals, axis=1) < 0.25)) == 1:
            break
    return Outcome(False, float(arrived), gap)


def table(episodes: int) -> str:
    """Half of the episodes ram, and half swap."""
    lines = ["| Policy | Contacts, unfiltered | Contacts, filtered | Least gap between robots | Robots that arrive |"]
    lines.append("|---|---|---|---|---|")
    for ram, seeds in ((True, range(0, episodes, 2)), (False, range(1, episodes, 2))):
        bare, safe = ([episode(seed, ram, filtered) for seed in seeds] for filtered in (False, True))
        counts = " | ".join(f"{sum(o.touched for o in outcomes)} of {len(seeds)}" for outcomes in (bare, safe))
        arrived = "" if ram else f"{np.mean([o.arrived for o in safe]):.1%}"
        lines.append(f"| {'Ram' if ram else 'Swap'} | {counts} | {min(o.gap for o in safe):.2f} m | {arrived} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table(max(int(sys.argv[1]) if len(sys.argv) > 1 else 10, 2)))
