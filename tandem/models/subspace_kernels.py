"""The CPU loops that score all states of a subspace model. Each has its torch twin beside its caller.

They add densities relative to the frame's best, so a state more than 119 nats behind scores as if it were 119.
"""

import numpy as np

from tandem.models.mixture_kernels import LOWEST, F, fast_exp, fast_log, kernel

HEADROOM = F(50)  # the best density is exp(50), which leaves float32 more room below it
DENSITY_FLOOR = F(1e-30)  # keeps the argument of fast_log normal and positive


@kernel
def score_shared(
    products: np.ndarray,
    components: np.ndarray,
    base: np.ndarray,
    constants: np.ndarray,
    offsets: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the log-likelihoods of states that have sub-states, summing over selected components and sub-states.

    Args:
        products: ``Evidence.projected`` times each sub-state's vector, ``[T, K, J]``. It is overwritten.
        components: The components that are selected for each frame, ``[T, K]``.
        base: The part of each score that no state affects, ``[T, K]``.
        constants: The part of each score that no frame affects, ``[M, J]``.
        offsets: Where each state's sub-states begin, ``[S + 1]``.
        out: Receives the log-likelihoods, ``[T, S]``.
    """
    substates = products.shape[2]
    total = np.empty(substates, np.float32)
    for t in range(len(products)):
        total[:] = LOWEST
        for k in range(products.shape[1]):
            row = products[t, k]
            component_constants = constants[components[t, k]]
            frame_score = base[t, k]
            for j in range(substates):
                row[j] += component_constants[j] + frame_score
                total[j] = max(total[j], row[j])
        top = total.max() - HEADROOM
        total[:] = 0
        for k in range(products.shape[1]):
            row = products[t, k]
            for j in range(substates):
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
    """Write the log-likelihoods of PLDA's states, which have vectors for only ``E`` pairs of a component and a state.

    Args:
        components: The components that are selected for each frame, ``[T, K]``.
        base: The part of each score that no state affects, ``[T, K]``.
        projected: As in ``Evidence``, ``[T, K, q]``.
        offsets: Where each component's pairs begin, ``[M + 1]``.
        columns: Each pair's column of ``out``, ``[E]``.
        vectors: Each pair's z, ``[q, E]``.
        constants: The part of each pair's score that no frame affects, ``[E]``.
        floors: The weight that each state gives every component at z = 0, ``[S]``.
        out: Receives the log-likelihoods, ``[T, S]``.
    """
    scratch = np.empty(components.shape[1] * out.shape[1], np.float32)
    for t in range(len(components)):
        used = 0
        top = base[t].max()
        for k, component in enumerate(components[t]):
            first = offsets[component]
            last = offsets[component + 1]
            values = scratch[used : used + last - first]
            pair_constants = constants[first:last]
            frame_score = base[t, k]
            for e in range(len(values)):
                values[e] = pair_constants[e] + frame_score
            for i in range(len(vectors)):
                coordinate = projected[t, k, i]
                row = vectors[i, first:last]
                for e in range(len(values)):
                    values[e] += coordinate * row[e]
            used += last - first
        for e in range(used):
            top = max(top, scratch[e])
        top -= HEADROOM
        for e in range(used):
            scratch[e] = fast_exp(scratch[e] - top)
        density_at_zero = F(0)
        scores = out[t]
        used = 0
        for k in range(components.shape[1]):
            density_at_zero += fast_exp(base[t, k] - top)
        for state in range(len(scores)):
            scores[state] = floors[state] * density_at_zero + DENSITY_FLOOR
        for component in components[t]:
            for e in range(np.uint64(offsets[component]), np.uint64(offsets[component + 1])):
                scores[np.uint64(columns[e])] += scratch[used]
                used += 1
        for state in range(len(scores)):
            scores[state] = top + fast_log(scores[state])
