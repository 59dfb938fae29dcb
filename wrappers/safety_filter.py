"""The PettingZoo wrapper."""

from typing import Any

import numpy as np
from pettingzoo import ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper

from rcbf_env.env import Infos, NavigationEnv, Step
from rcbf_env.errors import InputError, unknown
from rcbf_env.filters import Explanation, Method
from rcbf_env.filters.shield import Shield
from rcbf_env.kernels.tables import Array, HoldsArrays
from rcbf_env.kernels.tapes import Part
from rcbf_env.wrappers.adapter import Adapter, Mirror
from rcbf_env.wrappers.log import LIMIT, Log


class SafetyFilter(BaseParallelWrapper[str, Array, Array], HoldsArrays):
    """Turns each agent's nominal action into a safe one, and logs what happens.

    Args:
        env: What ``parallel_env`` made, bare or under wrappers that leave actions and time alone.
        method: ``rcbf``, ``paper``, ``none`` (log only), a baseline's name, or a subclass of ``Filter``.
        adapter: For any other parallel environment: what its robots are. See docs/learners.md.
        log_limit: How many entries each list of the log keeps.
        **gains: The method's gains, and ``solver``. They override the scenario's ``[filter.METHOD]``.

    It adds to ``infos[agent]``: ``action`` (as applied, in action units), ``intervened``, ``infeasible``, ``evading``
    and ``held_up`` (1.0 if so at any tick of the step), ``cause`` (an index of ``filters.CAUSES``), and for ``rcbf``
    and ``paper`` the ``h``, ``h_hat``, ``e`` and ``rho`` of the tightest row, as of the tick that chose the action.
    With ``action_repeat``, it filters every tick.

    Examples:
        >>> import rcbf_env
        >>> env = SafetyFilter(rcbf_env.parallel_env("paper", duration=20))
        >>> _ = env.reset(seed=0)
        >>> while env.agents:
        ...     _ = env.step({agent: [-1.0, 0.0] for agent in env.agents})
        >>> env.log.violations, env.log.totals["interventions"] > 0
        ([], True)
    """

    def __init__(
        self,
        env: ParallelEnv[str, Any, Any],
        method: Method = "rcbf",
        *,
        adapter: Adapter | None = None,
        log_limit: int = LIMIT,
        **gains: Any,
    ):
        super().__init__(env)
        self._mirror = None if adapter is None else Mirror(env, adapter)
        base = getattr(env, "unwrapped", env)
        if adapter is None and not isinstance(base, NavigationEnv):
            raise InputError(f"SafetyFilter cannot read the robots of a {type(base).__name__} without an adapter")
        if not isinstance(log_limit, int) or log_limit < 1:
            raise InputError(f"log_limit must be a whole number from 1 up, got {log_limit!r}")
        self._base: NavigationEnv = base
        self.shield = Shield((self._mirror or self._base).world, method, gains)
        if adapter is None:
            self._base.show_filter(self.shield)
        self.log = Log(self.shield, log_limit)
        layout = self.shield.world.layout
        self._sizes = [layout.models[agent].input_size for agent in layout.team]
        self._nominal = np.zeros_like(self.shield.nominal)
        self._recorder, self._whole = self.shield.recorder(), self.shield.recorder()  # of the filter, and of a step
        self._resets = self._tick = -1  # the episode and the tick that the filter has reached

    @property
    def agents(self) -> list[str]:
        return self.env.agents

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Array], Infos]:
        observations, infos = self.env.reset(seed=seed, options=options)
        if self._mirror is not None:
            return observations, self._reset_mirror(self._mirror, seed, infos)
        try:
            self.shield.reset(self._base.world.all)
        except InputError:
            self._base.agents = []
            raise
        self._resets, self._tick = self._base._resets, 0
        self.log._begin_episode()
        self._inform(infos)
        return observations, infos

    def step(self, actions: dict[str, Array]) -> Step:
        if self._mirror is not None:
            return self._step_mirror(self._mirror, actions)
        base, world = self._base, self._base.world
        base.read(actions, self._nominal)
        if base._resets != self._resets or world.ticks.item(0) != self._tick:
            raise InputError("the environment was reset or stepped past its SafetyFilter: call reset() on the filter")
        # The commonest step is one compiled call.
        short = self.env is base and base.scores.action_repeat == 1
        tape = self._whole.tape(self._whole_step, key=base.scores.rules) if short else None
        try:
            if tape is None:
                result = self._step_by_ticks()
            else:
                tape.play(world.all.worlds)
                result = base._conclude()
        finally:
            base._next_actions = None
            if world.ticks.item(0) > self._tick:  # also if the user's reward function raised
                self._record()
        self._inform(result[4])
        return result

    def explain(self, agent: str) -> Explanation:
        """Why the agent's action was changed at the last tick, if it was."""
        layout = self.shield.world.layout
        team = [layout.names[index] for index in layout.team]
        if agent not in team:
            raise unknown("agent", agent, team)
        return self.shield.explain(team.index(agent))

    def _whole_step(self, part: Part) -> None:
        self._base._tick(part, self.shield.apply(part, self._nominal), first=True)
        self._base._observe(part)

    def _step_by_ticks(self) -> Step:
        base, applied = self._base, self.shield.applied
        self._recorder.run(self._apply, base.world.all)
        base._next_actions = self._next_actions
        if self.env is base:
            return base.advance(applied)
        safe = zip(base.possible_agents, applied.copy(), self._sizes, strict=True)
        step: Step = self.env.step({name: action[:size] for name, action, size in safe})
        return step

    def _apply(self, part: Part) -> None:
        self.shield.apply(part, self._nominal)

    def _next_actions(self) -> Array:
        self._record()
        self._recorder.run(self._apply, self._base.world.all)
        return self.shield.applied

    def _record(self) -> None:
        """Log the tick that has just ended."""
        self.log._record(self._tick * self._base.world.dt)
        self._tick += 1

    def _reset_mirror(self, mirror: Mirror, seed: int | None, infos: Infos) -> Infos:
        mirror.reset(seed)
        try:
            self.shield.reset(mirror.world.all)
        except InputError:
            mirror.running = False
            raise
        self.log._begin_episode()
        return mirror.inform(infos, self.shield, {})

    def _step_mirror(self, mirror: Mirror, actions: dict[str, Any]) -> Step:
        nominal, world = mirror.read(actions), mirror.world
        start, applied = float(world.times[0]), self.shield.apply(world.all, nominal)
        safe = mirror.translate(actions, nominal, applied)
        observations, rewards, terminations, truncations, infos = self.env.step(safe)
        mirror.follow(applied)
        self.log._record(start)
        return observations, rewards, terminations, truncations, mirror.inform(infos, self.shield, safe)

    def _inform(self, infos: Infos) -> None:
        method, actions, scores = self.shield.filter, self.shield.applied.astype(np.float32), self._base._scores
        width, details = actions.shape[1], method.details.tolist()
        for i, name in enumerate(self._base.possible_agents):
            info, values = infos[name], details[i]
            info["action"] = actions[i] if self._sizes[i] == width else actions[i, : self._sizes[i]]
            info["intervened"], info["infeasible"], info["evading"], info["held_up"], info["cause"] = scores[i][3:8]
            for k, key in enumerate(method.detail_names):
                info[key] = values[k]
