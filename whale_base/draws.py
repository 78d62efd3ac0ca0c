"""Seeds, and a random stream that can be read at any position."""

import hashlib

import numpy as np

from whale_base.kernels import inline

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def mix(z: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser: a bijection in which every input bit reaches every output bit."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def draw(seed: np.uint64, position: int) -> np.uint64:
    """The random word at `position` (from 0) of the SplitMix64 stream `seed`."""
    return mix(seed + np.uint64(position + 1) * GOLDEN)


@inline
def below(word: np.uint64, bound: np.uint64) -> np.uint64:
    """Map a random word to [0, bound), for a bound under 2**32, without dividing."""
    return ((word >> np.uint64(32)) * bound) >> np.uint64(32)


@inline
def unit(word: np.uint64) -> float:
    """Map a random word to the open interval (0, 1)."""
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52


def derive_seed(seed: int, purpose: str) -> int:
    """Give each use of one seed its own 48-bit seed, which any JSON reader holds exactly."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{purpose}".encode()).digest()[:6], "big")
