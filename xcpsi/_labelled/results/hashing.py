"""A 64-bit hash of labels. Saved results hold sums of these, so the values may never change.

Text goes through SipHash-2-4, and all through the last step of SplitMix64. That gives the values
that format 2 took from pandas.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Hashes = NDArray[Any]  # of uint64, which NumPy's annotations lose in a shift

_KEY = np.frombuffer(b"0123456789123456", "<u8")
_START = np.frombuffer(b"somepseudorandomlygeneratedbytes", ">u8") ^ np.tile(_KEY, 2)


def hashes(labels: NDArray[Any]) -> Hashes:
    """One for each label, the same after a round trip through a file or through floats."""
    flat = np.ravel(labels)
    words: Hashes
    if flat.dtype.kind in "mM":
        words = flat.astype(f"{flat.dtype.kind}8[us]").view(np.uint64)
    elif flat.dtype.kind in "biuf":  # One NaN and one zero.
        words = np.where(np.isnan(flat), np.nan, flat.astype(float) + 0.0).view(np.uint64)
    else:
        codes, texts = pd.factorize(np.array([str(label) for label in flat.tolist()], dtype=object))
        words = _of_texts([text.encode(errors="surrogatepass") for text in texts])[codes]
    words = (words ^ words >> 30) * 0xBF58476D1CE4E5B9
    words = (words ^ words >> 27) * 0x94D049BB133111EB
    return (words ^ words >> 31).reshape(np.shape(labels))


def _of_texts(texts: list[bytes]) -> Hashes:
    """Those that fill the same number of words are hashed side by side."""
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    counts, digests = lengths // 8 + 1, np.empty(len(texts), np.uint64)
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        padded = np.array([texts[row] for row in rows], f"S{8 * count}")
        words = padded.view("<u8").reshape(len(rows), count)
        words[:, -1] |= lengths[rows].astype(np.uint64) << 56
        digests[rows] = _siphash(words)
    return digests


def _siphash(words: Hashes) -> Hashes:
    a, b, c, d = (np.full(len(words), start, np.uint64) for start in _START)
    for word in words.T:
        a, b, c, d = _rounds(2, a, b, c, d ^ word)
        a ^= word
    return np.bitwise_xor.reduce(_rounds(4, a, b, c ^ 0xFF, d))


def _rounds(count: int, a: Hashes, b: Hashes, c: Hashes, d: Hashes) -> tuple[Hashes, ...]:
    for _ in range(count):
        a, c = a + b, c + d
        a, b, d = _rotated(a, 32), _rotated(b, 13) ^ a, _rotated(d, 16) ^ c
        a, c = a + d, c + b
        c, b, d = _rotated(c, 32), _rotated(b, 17) ^ c, _rotated(d, 21) ^ a
    return a, b, c, d


def _rotated(words: Hashes, bits: int) -> Hashes:
    return words << bits | words >> 64 - bits
