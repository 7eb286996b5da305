"""The CPU loops that score all states of a subspace model. Each has its torch twin beside its caller.

They add densities relative to the frame's best, so a state more than 119 nats behind scores as if it were 119.
"""

import numpy as np

from tandem.models.mixture_kernels import F, fast_exp, fast_log, kernel

HEADROOM = F(50)  # the best density is exp(50), which leaves float32 more room below it


@kernel
def score_shared(
    products: np.ndarray,
    components: np.ndarray,
    base: np.ndarray,
    constants: np.ndarray,
    offsets: np.ndarray,
    out: np.ndarray,
) -> None:
    """``products`` ``[T, K, J]`` plus ``base`` and ``constants`` ``[M, J]``, summed over components and sub-states."""
    size = products.shape[2]
    total = np.empty(size, np.float32)
    for t in range(len(products)):
        total[:] = F(-3e38)
        for k in range(products.shape[1]):
            row = products[t, k]
            own = constants[components[t, k]]
            shift = base[t, k]
            for j in range(size):
                row[j] += own[j] + shift
                total[j] = max(total[j], row[j])
        top = total.max() - HEADROOM
        total[:] = 0
        for k in range(products.shape[1]):
            row = products[t, k]
            for j in range(size):
                total[j] += fast_exp(row[j] - top)
        scores = out[t]
        for state in range(len(scores)):
            value = F(0)
            for j in range(np.uint64(offsets[state]), np.uint64(offsets[state + 1])):
                value += total[j]
            scores[state] = value
        for state in range(len(scores)):
            scores[state] = top + fast_log(scores[state])


@kernel
def score_sparse(
    components: np.ndarray, base: np.ndarray, projected: np.ndarray,
    offsets: np.ndarray, columns: np.ndarray, vectors: np.ndarray, constants: np.ndarray, floors: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Component ``m`` owns the ``columns``, ``constants`` and ``vectors`` ``[q, E]`` from ``offsets[m]`` on."""
    scratch = np.empty(components.shape[1] * out.shape[1], np.float32)
    for t in range(len(components)):
        used = 0
        top = base[t].max()
        for k, component in enumerate(components[t]):
            first = offsets[component]
            last = offsets[component + 1]
            values = scratch[used : used + last - first]
            own = constants[first:last]
            shift = base[t, k]
            for e in range(len(values)):
                values[e] = own[e] + shift
            for i in range(len(vectors)):
                weight = projected[t, k, i]
                row = vectors[i, first:last]
                for e in range(len(values)):
                    values[e] += weight * row[e]
            used += last - first
        for e in range(used):
            top = max(top, scratch[e])
        top -= HEADROOM
        for e in range(used):
            scratch[e] = fast_exp(scratch[e] - top)
        background = F(0)
        scores = out[t]
        used = 0
        for k in range(components.shape[1]):
            background += fast_exp(base[t, k] - top)
        for state in range(len(scores)):
            scores[state] = floors[state] * background + F(1e-30)
        for component in components[t]:
            for e in range(np.uint64(offsets[component]), np.uint64(offsets[component + 1])):
                scores[np.uint64(columns[e])] += scratch[used]
                used += 1
        for state in range(len(scores)):
            scores[state] = top + fast_log(scores[state])
