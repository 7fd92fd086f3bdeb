"""A decoder of your own: sum-product with a flooding schedule, on the XOR's LLRs.

    apnc sweep --decoder examples/flooding_decoder.py:Flooding,xor-cd \
        --esn0 0:1.5:0.25 --max-bursts 1000 --out decoder.csv
"""

from dataclasses import dataclass

import numpy as np

from apnc.phy.stages import Decoded, Layout, SoftBits


@dataclass
class Flooding:
    iterations: int = 20

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded:
        rows, columns, (_, length), sent, message = layout.code.parity_checks()
        blocks = []
        for llr in soft.llr:
            channel = np.zeros(length)  # punctured bits stay at zero
            channel[sent] = llr
            beliefs, replies = channel, np.zeros(len(rows))
            for _ in range(self.iterations):
                # Each check's product of tanh, less one edge's share: as logarithms and signs.
                asked = beliefs[columns] - replies
                sizes = np.log(np.tanh(np.clip(abs(asked), 1e-9, 30) / 2))
                others = np.minimum(np.bincount(rows, sizes)[rows] - sizes, -1e-12)
                flipped = (np.bincount(rows, asked < 0)[rows] + (asked < 0)) % 2
                replies = (1 - 2 * flipped) * 2 * np.arctanh(np.exp(others))
                beliefs = channel + np.bincount(columns, replies, length)
                if not np.any(np.bincount(rows, beliefs[columns] < 0) % 2):
                    break
            blocks.append(np.packbits(beliefs[message] < 0)[: layout.block_bytes])
        return Decoded(np.array(blocks))
