"""The exact memory sum by blocked FFT, in O(N log^2 N).

The kernel sums the current page directly. Each level above it has blocks RADIX times as long, and
accounts for the earlier blocks within the same block of the next level.
"""

import numpy as np

from ..._common.arrays import Complexes, Floats, Indices

PAGE = 4096
RADIX = 16


class Convolution:
    def __init__(self, table: Floats, order_of: Indices, past: Floats) -> None:
        self.source = np.zeros(past.shape)
        self._table, self._order_of, self._past = table, order_of, past
        self._weight_spectra: dict[int, list[Complexes]] = {}
        self._past_spectra: dict[int, list[dict[int, Complexes]]] = {}

    def turn_page(self, step: int, ended: Floats) -> None:
        """Adds to `source` what the pages before `step` contribute and has not yet been added."""
        from scipy import fft

        size = PAGE
        while step % (size * RADIX) == 0:
            size *= RADIX
        position = step // size % RADIX
        weights = self._weight_spectra.setdefault(size, [])
        if len(weights) < position:
            lags = self._table[:, (position - 1) * size : (position + 1) * size]
            weights.append(fft.rfft(lags, 2 * size))
        if position == 1:
            self._past_spectra[size] = []
        spectra = self._past_spectra[size]
        spectra.append({})
        # A channel at a time: it stays in cache, and Ctrl-C is seen in between.
        for channel, order in enumerate(self._order_of):
            if ended[channel % len(ended)]:
                continue
            spectra[-1][channel] = fft.rfft(self._past[channel, step - size : step], 2 * size)
            total = spectra[-1][channel] * weights[0][order]
            for distance in range(1, position):
                total += spectra[-1 - distance][channel] * weights[distance][order]
            ahead = self.source[channel, step : step + size]
            ahead += fft.irfft(total, overwrite_x=True)[size : size + len(ahead)]
