"""The penalty on amplitudes and on their differences between neighbours."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import row_energies
from ..core.graph import components, differences, subgraph
from .laplacian import laplacian_solver

_BOUND_PRECISION = 0.95
_LAWSON_ROUNDS = 3
_FLOW_STEPS = 30
_FLOW_RINGS = 4  # each round changes flows so much further from an overflow
_FLOW_PROGRESS = 0.7  # a round must leave less than this of the squared overflow
_SLACK = 0.9  # flows aim inside the limits, so that they arrive in finite time


@dataclass(frozen=True)
class FusedPenalty:
    r"""The norm :math:`\sum_e w_e \|S_i - S_j\| + \sum_s w_s \|S_s\|`.

    Arrays on nodes or edges have shape (n, n_orient * n_times). The norm runs over
    a whole row if ``over_time``, and otherwise over orientations, sample by sample.
    """

    edges: NDArray  # (n_edges, 2)
    edge_weights: NDArray  # (n_edges,)
    node_weights: NDArray  # (n_nodes,)
    n_orient: int
    over_time: bool

    def scaled(
        self, edge_factor: NDArray | float, node_factor: NDArray | float
    ) -> "FusedPenalty":
        """Return the penalty with its weights multiplied."""
        return replace(
            self,
            edge_weights=self.edge_weights * edge_factor,
            node_weights=self.node_weights * node_factor,
        )

    def n_groups(self, rows: NDArray) -> int:
        """Return how many norms are taken in each row."""
        return 1 if self.over_time else rows.shape[1] // self.n_orient

    def sizes(self, rows: NDArray) -> NDArray:
        """Return the norm of each group, (n, 1) or (n, n_times)."""
        if self.over_time:
            return np.sqrt(row_energies(rows))[:, None]
        if self.n_orient == 1:
            return np.abs(rows)
        blocks = rows.reshape(len(rows), self.n_orient, rows.shape[1] // self.n_orient)
        return np.sqrt(np.einsum("not,not->nt", blocks, blocks))

    def clipped(self, rows: NDArray, radii: NDArray) -> NDArray:
        """Project each group on a ball, with one radius per row."""
        limit = radii[:, None].astype(rows.dtype, copy=False)
        if not self.over_time and self.n_orient == 1:
            return np.minimum(np.maximum(rows, -limit), limit)
        factors = limit / np.maximum(self.sizes(rows), limit + 1e-30)
        return rows * (factors if self.over_time else np.tile(factors, self.n_orient))

    def value(self, rows: NDArray) -> float:
        """Return the penalty of amplitudes on all nodes."""
        jumps = self.sizes(rows[self.edges[:, 0]] - rows[self.edges[:, 1]])
        on_nodes = self.node_weights @ self.sizes(rows).sum(axis=1)
        return float(self.edge_weights @ jumps.sum(axis=1) + on_nodes)

    def dual_bound(self, correlations: NDArray) -> float:
        """Bound the dual norm: so many times this penalty selects nothing.

        The correlations must drain through edges and nodes, each within its weight,
        and any way to drain them gives a bound. It is tightened by bisection.
        """
        if not self.node_weights.any():
            return self._variation_bound(correlations)
        high = float((self.sizes(correlations).max(axis=1) / self.node_weights).max())
        loads = (correlations / (high or 1.0)).astype(np.float32)
        flows = np.zeros((len(self.edges), loads.shape[1]), np.float32)
        everywhere, share, step = np.ones(len(loads), dtype=bool), 1.0, 0.7
        while step < _BOUND_PRECISION and share > 1e-4:
            trial = self.scaled(share * step, share * step)
            attempt = trial.clipped(flows, trial.edge_weights)
            if trial.overflow(loads, everywhere, attempt).any():
                step = np.sqrt(step)
            else:
                flows, share = attempt, share * step
        return high * share

    def _variation_bound(self, correlations: NDArray) -> float:
        """Bound the dual norm without node weights, where each part's mean is free.

        Least-squares flows are reweighted to relieve the fullest edges (Lawson).
        """
        n_nodes = len(self.node_weights)
        part = components(self.edges, n_nodes)
        means = np.zeros((part.max() + 1, correlations.shape[1]))
        np.add.at(means, part, correlations / np.bincount(part)[part, None])
        grounded = np.zeros(n_nodes)  # fixes the potential of one node in each part
        grounded[np.unique(part, return_index=True)[1]] = 1
        variation = differences(self.edges, n_nodes)
        ease = self.edge_weights**2
        best = np.inf
        for _ in range(_LAWSON_ROUNDS):
            potential = laplacian_solver(self.edges, ease, grounded)(
                correlations - means[part]
            )
            loads = (
                self.sizes(variation @ potential).max(axis=1) * ease / self.edge_weights
            )
            best = min(best, loads.max(initial=0))
            ease = ease / (loads / (loads.max(initial=0) or 1.0) + 0.05)
        return float(best)

    def overflow(
        self, correlations: NDArray, free: NDArray, flows: NDArray, enough: float = 0.0
    ) -> NDArray:
        """Return, per node, what cannot drain; zero proves that a node may stay zero.

        The ``flows``, (n_edges, n_columns), on the edges among the ``free`` nodes are
        improved in place for as long as that pays, or until the norm of the result is
        small ``enough``.
        """
        from .loops import add_flows, dilate

        loads = np.zeros(correlations.shape, flows.dtype)
        add_flows(self.edges, flows, loads)
        loads = correlations - loads
        excess, before = self._excess(loads, slice(None)) * free, np.inf
        n_rings = 0
        while enough**2 < (total := float(excess @ excess)) < _FLOW_PROGRESS * before:
            near, n_rings = excess > 0, n_rings + _FLOW_RINGS
            for _ in range(n_rings):
                dilate(self.edges, near.copy(), free, near)
            self._drain(loads, flows, near)
            excess[near], before = self._excess(loads, near), total
        return excess

    def _drain(self, loads: NDArray, flows: NDArray, near: NDArray) -> None:
        """Lessen the squared overflow of some nodes, by accelerated gradient steps."""
        from .loops import add_flows, drain_step

        (within, edges), kind = subgraph(self.edges, near), flows.dtype.type
        degree = np.bincount(edges.ravel(), minlength=near.sum())
        rates = (1 / (degree[edges[:, 0]] + degree[edges[:, 1]])).astype(kind)
        limits = (_SLACK * self.node_weights[near]).astype(kind)
        bounds = limits, self.edge_weights[within].astype(kind)
        current = flows.take(within, axis=0)
        left = loads.compress(near, axis=0).astype(kind, copy=False)
        spill = np.empty((len(left) + 1, left.shape[1]), kind)
        state = current, current.copy(), left.copy(), spill
        for step in range(_FLOW_STEPS):
            momentum = kind(step / (step + 3))
            drain_step(edges, *state, *bounds, rates, momentum, self.n_groups(flows))
        add_flows(edges, flows.take(within, axis=0) - current, left)
        loads[near], flows[within] = left, current

    def _excess(self, loads: NDArray, nodes: NDArray | slice) -> NDArray:
        return (
            self.sizes(loads[nodes]).max(axis=1) / self.node_weights[nodes] - 1
        ).clip(0)
