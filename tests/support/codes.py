"""Parity-check matrices, and decoders written as a textbook gives them."""

import itertools

import numpy as np

from apnc.phy.codes.systematic import systematic_code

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


def irregular_code():
    rng = np.random.default_rng(2)
    rows = [sorted(rng.choice(200, rng.integers(3, 9), replace=False)) for _ in range(100)]
    return systematic_code(200, rows, "irregular")


def layers(code):
    """The bits [edge, check] of each set of checks that the decoders update at once, in turn."""
    rows, plan = code.graph.rows, code.float_schedule
    if rows.lifting == 1:
        groups = (plan.lookups.reshape(-1, 16)[first:stop] for first, stop, _ in plan.groups)
        return [np.unique(group, axis=1) for group in groups]
    lanes = (np.arange(rows.lifting) + rows.shifts[:, None]) % rows.lifting
    return np.split(rows.columns[:, None] * rows.lifting + lanes, rows.starts[1:-1])


def as_word(code, sent, erased, filler):
    """The graph's whole word from its sent bits, which are on the first axis."""
    word = np.full((code.graph.length, *sent.shape[1:]), erased, float)
    word[code.k : code.k + code.graph.fillers] = filler
    word[sent_places(code)] = sent
    return word


def sent_places(code):
    return code.graph.sent(np.arange(code.graph.length))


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


def pair_likelihoods(rng, a, b, esn0_db, gain_b):
    """Of two nodes' coded bits, on a synchronous channel where A's gain is 1."""
    points = np.array([1 + gain_b, 1 - gain_b, -1 + gain_b, -1 - gain_b])
    n0 = 10 ** (-esn0_db / 10)
    received = points[2 * a + b] + rng.normal(0, np.sqrt(n0 / 2), 2 * len(a)).view(complex)
    metrics = abs(received - points[:, None]) ** 2 / n0
    return np.exp(metrics.min(axis=0) - metrics).astype(np.float32)


def collide(rng, code, esn0_db, gain_b):
    """Two random messages, and their pairs' likelihoods."""
    a, b = random_bits(rng, code.k), random_bits(rng, code.k)
    return a, b, pair_likelihoods(rng, code.encode(a), code.encode(b), esn0_db, gain_b)


def others(values, combine):
    """For each row, all the other rows combined."""
    before = [None, *itertools.accumulate(values[:-1], combine)]
    after = [*itertools.accumulate(values[:0:-1], combine)][::-1]
    return np.array([after[0], *map(combine, before[1:-1], after[1:]), before[-1]])


def plain_sum_product(code, llr, iterations):
    """The word's posterior LLRs, by the tanh rule."""
    posterior = as_word(code, llr, 0, 60)
    messages = [(layer, np.zeros(layer.shape)) for layer in layers(code)]
    for layer, message in messages * iterations:
        incoming = posterior[layer] - message
        message[:] = 2 * np.arctanh((1 - 1e-6) * others(np.tanh(incoming / 2), np.multiply))
        posterior[layer] = np.clip(incoming + message, -60, 60)
    return posterior


def plain_min_sum(code, llr, iterations):
    """The message's bits after that many iterations, and whether every check holds."""
    scale = np.float32(min(4.5, 32 / np.mean(abs(llr))))
    beliefs = as_word(code, np.floor(np.clip(llr * scale, -40, 40) + 0.5), 0, 127)
    messages = [(layer, np.zeros(layer.shape)) for layer in layers(code)]
    for layer, message in messages * iterations:
        incoming = np.clip(beliefs[layer] - message, -127, 127)
        size = np.clip(others(abs(incoming), np.minimum) - 2, 0, 42)
        message[:] = size * others(np.where(incoming < 0, -1, 1), np.multiply)
        beliefs[layer] = np.clip(incoming + message, -128, 127)
    failed = any(((beliefs[layer] < 0).sum(axis=0) % 2).any() for layer, _ in messages)
    return beliefs[: code.k] < 0, not failed


class PlainJointDecoder:
    """Convolves the pairs' distributions directly, with no Walsh transform."""

    def __init__(self, code):
        self.code, self.extrinsic = code, np.ones((code.graph.length, 4))
        self.messages = [(layer, np.ones((*layer.shape, 4))) for layer in layers(code)]

    def run(self, likelihoods, iterations):
        """The sent pairs' extrinsic probabilities [4, n], and the word's posteriors [4, length]."""
        channel, extrinsic = as_word(self.code, likelihoods.T, 1, [1, 0, 0, 0]), self.extrinsic
        for layer, message in self.messages * iterations:
            extrinsic[layer] /= message
            incoming = extrinsic[layer] * channel[layer]
            incoming /= incoming.sum(axis=2, keepdims=True)
            message[:] = np.maximum(4 * others(incoming, _convolve), 1e-6)
            extrinsic[layer] *= message
        sent = extrinsic[sent_places(self.code)].T
        return sent / sent.sum(axis=0), (extrinsic * channel).T


def _convolve(p, q):
    return sum(p[:, [pair]] * q[:, np.arange(4) ^ pair] for pair in range(4))
