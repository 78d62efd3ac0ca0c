"""The explicit expander of Guruswami, Umans and Vadhan, from Parvaresh–Vardy codes.

Flow number i is the polynomial f over GF(q) whose coefficients are the base-q digits of i.
For each y in GF(q) it is wired to counter (y, f(y), f²(y), f⁴(y), ...), read as a base-q
number, where the powers of f are taken modulo an irreducible polynomial. So the degree is q,
and with s evaluations there are q**(s + 1) counters.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from whale_base.arrays import Ints
from whale_base.errors import InputError


@dataclass(frozen=True, eq=False)
class Field:
    """A finite field whose elements are 0 to q - 1, by its addition and multiplication tables."""

    plus: Ints
    times: Ints

    @property
    def order(self) -> int:
        return len(self.plus)

    def digits(self, numbers: Ints, length: int) -> Ints:
        """Numbers (n,) as polynomials (n, length), lowest coefficient first."""
        return numbers[:, None] // self.order ** np.arange(length) % self.order

    def multiply(self, f: Ints, g: Ints) -> Ints:
        """Row by row, the products of two arrays of polynomials."""
        product = np.zeros((max(len(f), len(g)), f.shape[1] + g.shape[1] - 1), np.int64)
        for power in range(f.shape[1]):
            part = product[:, power : power + g.shape[1]]
            part[:] = self.plus[part, self.times[f[:, power, None], g]]
        return product

    def remainder(self, f: Ints, modulus: Ints) -> Ints:
        """Row by row, f modulo a monic polynomial."""
        f, length = f.copy(), modulus.shape[1] - 1
        negated = self.plus.argmin(axis=1)[modulus]
        for power in range(f.shape[1] - 1, length - 1, -1):
            part = f[:, power - length : power + 1]
            part[:] = self.plus[part, self.times[f[:, power, None], negated]]
        return f[:, :length]

    def evaluate(self, f: Ints) -> Ints:
        """Each polynomial at every element, shape (n, q)."""
        values = np.zeros((len(f), self.order), np.int64)
        for coefficient in f.T[::-1]:
            values = self.plus[self.times[values, np.arange(self.order)], coefficient[:, None]]
        return values

    def monic(self, degree: int) -> Ints:
        """Every monic polynomial of one degree, in numerical order."""
        return self.digits(self.order**degree + np.arange(self.order**degree), degree + 1)

    def irreducible(self, degree: int) -> Ints:
        """The first monic polynomial of `degree` with no factor, shape (1, degree + 1)."""
        divisors = [self.monic(smaller) for smaller in range(1, degree // 2 + 1)]
        number = self.order**degree
        while True:
            f = self.digits(np.array([number]), degree + 1)
            if all(self.remainder(f.repeat(len(g), 0), g).any(axis=1).all() for g in divisors):
                return f
            number += 1


def _exponent(number: int, base: int) -> int:
    """The least e with base ** e >= number."""
    return next(e for e in range(64) if base**e >= number)


@cache
def galois_field(order: int) -> Field:
    """GF(order). An element's base-p digits are its coefficients over the prime field."""
    prime = next((p for p in range(2, order + 1) if order % p == 0), 2)
    length = _exponent(order, prime)
    if order < 2 or prime**length != order:
        raise InputError(f"Parvaresh–Vardy wiring needs a prime power as its degree, not {order}")
    residues = np.arange(prime)
    base = Field(np.add.outer(residues, residues) % prime, np.outer(residues, residues) % prime)
    a, b = (base.digits(index.ravel(), length) for index in np.indices((order, order)))
    weights = prime ** np.arange(length)
    product = base.remainder(base.multiply(a, b), base.irreducible(length))
    return Field(*((table @ weights).reshape(order, order) for table in (base.plus[a, b], product)))


def evaluations(counters: int, degree: int) -> int:
    """The s for which `counters` is degree ** (s + 1), or `InputError` with sizes that are."""
    galois_field(degree)
    s = max(_exponent(counters, degree), 2) - 1
    if degree ** (s + 1) != counters:
        sizes = " or ".join(f"{degree**e:,}" for e in range(max(s, 2), s + 2))
        raise InputError(
            f"Parvaresh–Vardy wiring of degree {degree} has a power of {degree} counters, "
            f"such as {sizes}, not {counters:,}"
        )
    return s


def columns(flows: int, counters: int, degree: int) -> Ints:
    """The counters of flows 0 to `flows` - 1, shape (flows, degree)."""
    field, length = galois_field(degree), max(_exponent(flows, degree), 1)
    modulus = field.irreducible(length)
    f = field.digits(np.arange(flows), length)
    wired = np.tile(np.arange(degree), (flows, 1))
    for _ in range(evaluations(counters, degree)):
        wired = wired * degree + field.evaluate(f)
        f = field.remainder(field.multiply(f, f), modulus)
    return wired


def guarantee(flows: int, counters: int, degree: int) -> tuple[int, float]:
    """(k, ε): any set S of at most k flows reaches at least (1 - ε)·degree·|S| counters."""
    s = evaluations(counters, degree)
    return 2**s, (max(_exponent(flows, degree), 1) - 1) * s / degree
