"""The CPU loops behind ``mixtures``. ``exp`` and ``log`` are polynomials, which the compiler can vectorise."""

import numba
import numpy as np

F = np.float32
FAST = {"reassoc", "contract", "nsz", "arcp", "nnan"}
kernel = numba.njit(cache=True, nogil=True, fastmath=FAST, error_model="numpy")

LOG2_E = F(1.44269504)
LN_2 = F(0.69314718)
SQRT_HALF_BITS = 0x3F3504F3  # sqrt(1 / 2) as a float32
LOWEST = F(-3e38)  # near the least float32: where a running maximum starts


@kernel
def fast_exp(x: np.float32) -> np.float32:
    """``exp(x)`` for ``x < 88``, to a relative error of 1e-5; never smaller than ``2**-100``.

    It is ``2**whole exp(r)``: a polynomial in the small ``r``, times a float32 built from its exponent bits, which
    have a bias of 127 and lie above 23 bits of mantissa.
    """
    power = max(x * LOG2_E, F(-100))
    whole = np.floor(power + F(0.5))
    r = (power - whole) * LN_2
    series = F(1) + r * (F(1) + r * (F(0.5) + r * (F(0.16666667) + r * (F(0.0418339) + r * F(0.0083333)))))
    return series * np.int32((np.int32(whole) + np.int32(127)) << np.int32(23)).view(np.float32)


@kernel
def fast_log(x: np.float32) -> np.float32:
    """``log(x)`` for normal positive ``x``, to an absolute error of 1e-6.

    ``x`` is ``2**exponent mantissa``, with the mantissa between ``sqrt(1 / 2)`` and ``sqrt(2)``. The mantissa's log
    is the series of ``2 atanh(z)``.
    """
    bits = F(x).view(np.int32)
    exponent = np.int32((bits - np.int32(SQRT_HALF_BITS)) >> np.int32(23))
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    z = (mantissa - F(1)) / (mantissa + F(1))
    w = z * z
    return F(exponent) * LN_2 + z * (F(2) + w * (F(0.66666667) + w * (F(0.4) + w * F(0.28571429))))


@kernel
def with_squares(frames: np.ndarray) -> np.ndarray:
    count, dim = frames.shape
    out = np.empty((count, 1 + 2 * dim), np.float32)
    for t in range(count):
        frame = frames[t]
        linear = out[t, 1:]
        squares = out[t, 1 + dim :]
        out[t, 0] = 1
        for d in range(dim):
            linear[d] = frame[d]
        for d in range(dim):
            squares[d] = frame[d] * frame[d]
    return out


@kernel
def log_sum_by_state(values: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    frames = values.shape[1]
    top = np.empty(frames, np.float32)
    total = np.empty(frames, np.float32)
    for state in range(len(offsets) - 1):
        first = offsets[state]
        last = offsets[state + 1]
        for t in range(frames):
            top[t] = values[first, t]
            total[t] = 0
        for component in range(first + 1, last):
            row = values[component]
            for t in range(frames):
                top[t] = max(top[t], row[t])
        for component in range(first, last):
            row = values[component]
            for t in range(frames):
                total[t] += fast_exp(row[t] - top[t])
        for t in range(frames):
            top[t] += fast_log(total[t])
        for t in range(frames):
            out[state, t] = top[t]


@kernel
def score_mixture(
    frame: np.ndarray, weights: np.ndarray, first: int, size: int, scores: np.ndarray
) -> tuple[np.float32, np.float32]:
    """Score one frame under one mixture.

    Args:
        frame: The inputs that the weights multiply, ``[F]``.
        weights: ``[G, F]``. The mixture has the ``size`` rows from ``first`` on.
        scores: Receives the unnormalised posteriors. It needs room for ``size`` rounded up to a multiple of four.

    Returns:
        The log-likelihood, and the sum of the unnormalised posteriors.
    """
    top = LOWEST
    total = F(0)
    last = first + size - 1
    for k in range(0, size, 4):  # four products at once share their loads of the frame and hide each other's latency
        a = np.uint64(first + k)
        b = np.uint64(min(first + k + 1, last))
        c = np.uint64(min(first + k + 2, last))
        d = np.uint64(min(first + k + 3, last))
        sum_a = sum_b = sum_c = sum_d = F(0)
        for i in range(len(frame)):
            sum_a += frame[i] * weights[a, i]
            sum_b += frame[i] * weights[b, i]
            sum_c += frame[i] * weights[c, i]
            sum_d += frame[i] * weights[d, i]
        scores[k] = sum_a
        scores[k + 1] = sum_b
        scores[k + 2] = sum_c
        scores[k + 3] = sum_d
        top = max(top, sum_a, sum_b, sum_c, sum_d)
    for k in range(size):
        scores[k] = fast_exp(scores[k] - top)
        total += scores[k]
    return top + fast_log(total), total


@kernel
def shares(
    inputs: np.ndarray, states: np.ndarray, weights: np.ndarray, offsets: np.ndarray, negligible: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    pairs = 0
    for state in states:
        pairs += offsets[state + 1] - offsets[state]
    rows = np.empty(pairs, np.int64)
    components = np.empty(pairs, np.int64)
    posteriors = np.empty(pairs, np.float32)
    log_likelihoods = np.empty(len(inputs), np.float32)
    scores = np.empty(len(weights) + 3, np.float32)  # score_mixture writes four at a time
    count = 0
    for row, state in enumerate(states):
        first = offsets[state]
        size = offsets[state + 1] - offsets[state]
        log_likelihoods[row], total = score_mixture(inputs[row], weights, first, size, scores)
        kept_mass = F(0)
        start = count
        for k in range(size):
            rows[count] = row
            components[count] = first + k
            posteriors[count] = scores[k]
            keep = scores[k] >= negligible * total
            kept_mass += scores[k] * F(keep)
            count += keep
        for index in range(start, count):
            posteriors[index] /= kept_mass
    return rows[:count], components[:count], posteriors[:count], log_likelihoods


@kernel
def add_rows(out: np.ndarray, into: np.ndarray, values: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
    for index in range(len(rows)):
        target = out[into[index]]
        source = values[rows[index]]
        weight = np.float64(weights[index])
        for d in range(len(source)):
            target[d] += weight * source[d]
