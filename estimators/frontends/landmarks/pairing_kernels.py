"""The compiled beam search of `joint_compatibility`."""

import numpy as np

from driftcore.arrays import Floats, Mask
from driftcore.jit import Indices, Matrix, Vector, kernel
from estimators.core.matrix_kernels import condition, mahalanobis


@kernel
def beam_search(
    firsts: Indices,
    seconds: Indices,
    innovation: Vector,
    covariance: Matrix,
    gate: float,
    costs: Vector,
    width: int,
) -> tuple[Floats, Mask]:
    """The costs of at most `width` hypotheses, the best first, and the candidates of each."""
    totals, chosen = np.zeros(1), np.zeros((1, len(firsts)), np.bool_)
    # These are each hypothesis's, of the candidates that are still open, given its chosen ones.
    gaussians = [(covariance.copy(), innovation.copy())]
    start = 0
    while start < len(firsts):
        count = 1
        while start + count < len(firsts) and firsts[start + count] == firsts[start]:
            count += 1
        # A hypothesis branches into leaving this one out, and into each of its candidates.
        branches = np.full(len(totals) * (count + 1), np.inf)
        for parent in range(len(totals)):
            branches[parent * (count + 1)] = totals[parent]
            for k in range(start, start + count):
                spread, gaps = gaussians[parent]
                nis, log_det = mahalanobis(spread, gaps, 2 * (k - start), 2)
                is_open = nis <= gate
                for earlier in range(start):
                    is_open &= not (chosen[parent, earlier] and seconds[earlier] == seconds[k])
                if is_open:
                    cost = totals[parent] + nis + log_det + costs[k]
                    branches[parent * (count + 1) + 1 + k - start] = cost

        kept = min(width, int(np.sum(branches < np.inf)))
        parents, parents_chosen, gaussians = gaussians, chosen, gaussians[:0]
        totals, chosen = np.empty(kept), np.empty((kept, len(firsts)), np.bool_)
        for child in range(kept):
            branch = int(branches.argmin())
            parent, option = branch // (count + 1), branch % (count + 1) - 1
            totals[child], branches[branch] = branches[branch], np.inf
            for k in range(len(firsts)):
                chosen[child, k] = parents_chosen[parent, k] or start <= k == start + option
            spread, gaps = parents[parent]
            size = 2 if option >= 0 else 0
            gaussians.append(condition(spread, gaps, size * option, size, 2 * count))
        start += count
    return totals, chosen
