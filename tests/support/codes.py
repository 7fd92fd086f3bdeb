"""Parity-check matrices, and decoders written as a textbook gives them."""

import numpy as np

# The default code as the air interface prints it, with filler columns removed.
DEFAULT_SHIFTS = """
     9 53 12 26  .  . 61  .  0  0  .  .  .  .  .  .  .  .
    39  .  . 38 61 61 34 28  .  0  0  .  .  .  .  .  .  .
    17 50  . 44 52  .  .  .  1  .  0  0  .  .  .  .  .  .
     .  8 58  . 30 40 17 54  0  .  .  0  .  .  .  .  .  .
    51 22  .  .  .  .  .  .  .  7  .  .  0  .  .  .  .  .
    39 41  .  .  .  2  . 31  . 39  .  .  .  0  .  .  .  .
    27  .  .  .  . 36  . 45  . 30  .  .  .  .  0  .  .  .
     .  1  .  .  . 19  . 12  .  3  . 52  .  .  .  0  .  .
    14 30  .  .  .  .  .  .  .  . 38  .  .  .  .  .  0  .
     . 11  .  .  .  .  .  . 61 55  .  .  .  .  .  .  .  0
"""


def default_checks():
    """The columns of each row of the default code's matrix. The first 128 are not sent."""
    return [
        [64 * block + (i + int(s)) % 64 for block, s in enumerate(line.split()) if s != "."]
        for line in DEFAULT_SHIFTS.strip().splitlines()
        for i in range(64)
    ]


def scheduled_checks(code):
    """The columns of each of a code's checks, in the decoder's order and without fillers."""
    graph = code.graph
    return [
        [int(column) for column in check if column != graph.variables - 1]
        for first, degree, width in graph.layers.shapes
        for check in graph.layers.edges[first : first + degree * width].reshape(degree, width).T
    ]


def alist_text(matrix, padded=False):
    lists = [[list(np.flatnonzero(line) + 1) for line in side] for side in (matrix.T, matrix)]
    weights = [[len(places) for places in side] for side in lists]
    lines = [matrix.shape[::-1], [max(side) for side in weights], *weights]
    for side, width in zip(lists, lines[1], strict=True):
        lines += [places + [0] * (width - len(places)) * padded for places in side]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def random_bits(rng, count):
    return rng.integers(0, 2, count, np.uint8)


def bpsk_llr(rng, coded, esn0_db):
    mean = 4 * 10 ** (esn0_db / 10)
    noise = rng.standard_normal(len(coded), np.float32) * (2 * mean) ** 0.5
    return mean * (1 - 2 * coded.astype(np.float32)) + noise


def naive_sum_product(checks, llr, iterations):
    """Posterior LLRs, one check at a time by the tanh rule."""
    posterior = np.array(llr, float)
    messages = [np.zeros(len(check)) for check in checks]
    for _ in range(iterations):
        for check, message in zip(checks, messages, strict=True):
            incoming = posterior[check] - message
            tanh = np.tanh(incoming / 2)
            for slot in range(len(check)):
                others = np.prod(np.delete(tanh, slot))
                message[slot] = 2 * np.arctanh(np.clip(others, -1 + 1e-6, 1 - 1e-6))
            posterior[check] = incoming + message
    return posterior


class NaiveJointDecoder:
    """Convolves the pairs' distributions directly, with no Walsh transform."""

    def __init__(self, checks):
        self.checks = checks
        self.messages = [np.ones((len(check), 4)) for check in checks]

    def run(self, likelihoods, iterations):
        """The extrinsic probabilities [4, length]."""
        xor_table = np.arange(4)[:, None] ^ np.arange(4)
        extrinsic = np.ones_like(likelihoods.T, float)
        for check, message in zip(self.checks, self.messages, strict=True):
            extrinsic[check] *= message
        for _ in range(iterations):
            for check, message in zip(self.checks, self.messages, strict=True):
                extrinsic[check] /= message
                incoming = extrinsic[check] * likelihoods.T[check]
                for slot in range(len(check)):
                    total = np.array([1.0, 0, 0, 0])
                    for other in np.delete(incoming, slot, axis=0):
                        total = total[xor_table] @ other / other.sum()
                    message[slot] = np.maximum(total, 1e-6 / 4)
                extrinsic[check] *= message
        return extrinsic.T / extrinsic.sum(axis=1)
