"""Hamiltonian chains for a posterior that is too far from normal for independence sampling alone.

Each iteration proposes a jump from the mixture, which carries chains between modes, and then follows a
trajectory. The warm-up tunes the step, and refits the mixture and the metric to its own draws.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp
from tqdm import tqdm

from ..core._typing import Bools, Floats
from ._proposal import LogDensity, Proposal

Trajectory = Callable[[Floats, Floats, float, np.random.Generator], tuple[Floats, float, float]]
TARGET_ACCEPTANCE = 0.9
DIVERGENCE = -1000.0


class Chains:
    def __init__(
        self,
        log_density: LogDensity,
        trajectory: Trajectory,
        proposal: Proposal,
        count: int,
        rng: np.random.Generator,
        bar: tqdm,
    ) -> None:
        self._log_density, self._trajectory, self._proposal, self._rng, self._bar = (
            log_density,
            trajectory,
            proposal,
            rng,
            bar,
        )
        self._states = proposal.centres[np.arange(count) % len(proposal.centres)].copy()
        self._root, self._step = np.ascontiguousarray(proposal.factors[proposal.log_weights.argmax()]), 0.3

    def warm_up(self, length: int) -> None:
        for share in (0.25, 0.45):
            points = self.run(max(int(share * length), 2), tune=True)[0].reshape(-1, self._states.shape[1])
            self._proposal = self._proposal.refitted(points, np.ones(len(points)))
            trust = len(points) / (len(points) + 5 * points.shape[1])
            self._root = np.linalg.cholesky(trust * np.cov(points.T) + (1 - trust) * self._root @ self._root.T)
        self.run(max(int(0.3 * length), 2), tune=True)

    def run(self, length: int, *, tune: bool = False) -> tuple[Floats, Bools]:
        """The draws by chain, and which trajectories diverged."""
        (count, size), rng, proposal = self._states.shape, self._rng, self._proposal
        draws, diverged = np.empty((count, length, size)), np.zeros((count, length), dtype=bool)
        jumps = proposal.draw(count * length, rng)
        jump_values = np.nan_to_num(self._log_density(jumps), nan=-np.inf).reshape(length, count)
        jump_ratios = jump_values - logsumexp(proposal.log_components(jumps), axis=0).reshape(length, count)
        values = self._log_density(self._states)
        for k, own_jumps in enumerate(jumps.reshape(length, count, size)):
            ratios = values - np.logaddexp.reduce(proposal.log_components(self._states), axis=0)
            moved = jump_ratios[k] + rng.standard_exponential(count) > ratios
            self._states[moved], values[moved] = own_jumps[moved], jump_values[k, moved]
            for chain in range(count):
                end, value, log_chance = self._trajectory(self._states[chain], self._root, self._step, rng)
                diverged[chain, k] = not log_chance > DIVERGENCE
                chance = 0.0 if diverged[chain, k] else math.exp(min(log_chance, 0))
                if rng.random() < chance:
                    self._states[chain], values[chain] = end, value
                if tune:
                    self._step = min(
                        self._step * math.exp((chance - TARGET_ACCEPTANCE) / math.sqrt(1 + count * k / 4)), 1.0
                    )
            draws[:, k] = self._states
            self._bar.update()
        return draws, diverged
