"""The order in which a sparse system of equations can be solved, one block after another."""

from graphlib import TopologicalSorter

import numpy as np


def blocks_in_turn(present: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns of each block, where `present` flags the unknowns of each equation.

    No block has an unknown of a later one (Dulmage and Mendelsohn). The list is empty unless each
    equation can be given an unknown of its own.
    """
    from scipy.sparse import csgraph, csr_array  # This import is slow, and seldom needed.

    pattern = csr_array(present)
    rows = csgraph.maximum_bipartite_matching(pattern, perm_type="row")
    if (rows < 0).any() or present.shape[0] != present.shape[1]:
        return []
    count, block = csgraph.connected_components(pattern[rows], connection="strong")
    needs: dict[int, set[int]] = {k: set() for k in range(count)}
    for i, j in zip(*pattern[rows].nonzero(), strict=True):
        needs[block[i]] |= {block[j]} - {block[i]}
    columns = [np.flatnonzero(block == k) for k in TopologicalSorter(needs).static_order()]
    return [(rows[chosen], chosen) for chosen in columns]
