"""Finite abelian groups, as products of cyclic groups whose orders are prime powers."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from ewcg.solvers.arrays import IntArray

PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31)
MAX_ORDER = 1 << 10
PRIME_OF = {
    p**k: p for p in PRIMES for k in range(1, 11) if p**k <= (MAX_ORDER if p == 2 else PRIMES[-1])
}
"""The orders that a factor may have, each with its prime."""


class Level(NamedTuple):
    """One digit of a group element: `x // unit % base`, where x is its component `factor`."""

    factor: int
    base: int
    unit: int


@dataclass(frozen=True)
class AbelianGroup:
    """The tuples of numbers modulo `factors`, which are added place by place.

    An element is written as one number, in the mixed radix of the factors with the first highest.
    """

    factors: tuple[int, ...]

    @classmethod
    def cyclic(cls, order: int) -> Self | None:
        """Return the group of the integers modulo `order`, or None if no factors can make it."""
        factors = [math.gcd(order, p ** order.bit_length()) for p in PRIMES if not order % p]
        fits = order > 1 and math.prod(factors) == order and PRIME_OF.keys() >= set(factors)
        return cls(tuple(factors)) if fits else None

    @property
    def order(self) -> int:
        """The number of elements."""
        return math.prod(self.factors)

    @property
    def is_vector_space(self) -> bool:
        """Whether all the factors are the same prime."""
        return set(self.factors) == {PRIME_OF[self.factors[0]]}

    @cached_property
    def levels(self) -> list[Level]:
        """The digits of an element, factor by factor, and within a factor from the lowest."""
        return [
            Level(k, PRIME_OF[order], PRIME_OF[order] ** power)
            for k, order in enumerate(self.factors)
            for power in range(round(math.log(order, PRIME_OF[order])))
        ]

    @cached_property
    def by_digits(self) -> IntArray:
        """All elements, sorted by their first level's digit, then by their second's, and so on."""
        parts = self.split(np.arange(self.order))
        return np.lexsort([parts[k] // unit % base for k, base, unit in reversed(self.levels)])

    def split(self, elements: IntArray) -> list[IntArray]:
        """Return the components of these elements, as one array for each cyclic factor."""
        places = [math.prod(self.factors[k + 1 :]) for k in range(len(self.factors))]
        return [elements // place % m for place, m in zip(places, self.factors, strict=True)]

    def join(self, parts: list[IntArray]) -> IntArray:
        """Return the elements with these components, each taken modulo its factor's order."""
        total = parts[0] % self.factors[0]
        for part, modulus in zip(parts[1:], self.factors[1:], strict=True):
            total = total * modulus + part % modulus
        return total

    def add(self, a: IntArray, b: IntArray) -> IntArray:
        """Return the sums of two arrays of elements."""
        if set(self.factors) == {2}:
            return a ^ b
        return self.join([x + y for x, y in zip(self.split(a), self.split(b), strict=True)])

    def __str__(self) -> str:
        count, first = len(self.factors), self.factors[0]
        if set(self.factors) == {2}:
            return "an exclusive or" + f" of {count} bits" * (count > 1)
        if math.lcm(*self.factors) == self.order:
            return f"a sum modulo {self.order}"
        if set(self.factors) == {first}:
            return f"a sum modulo {first} of {count} digits"
        return f"a sum of {count} digits modulo " + ", ".join(map(str, self.factors))


@cache
def small_groups() -> list[AbelianGroup]:
    """Return the groups that a search tries, the smallest first.

    They are all groups of up to 64 elements whose factors are allowed, the exclusive ors of up to
    10 bits, and the vector spaces over odd primes with up to 256 elements.
    """
    orders = sorted(PRIME_OF, key=lambda order: (PRIME_OF[order], order))

    def products(start: int, most: int) -> Iterator[tuple[int, ...]]:
        yield ()
        for k in range(start, len(orders)):
            if orders[k] <= most:
                yield from ((orders[k], *rest) for rest in products(k, most // orders[k]))

    spaces = itertools.product(PRIMES, range(1, 11))
    found = {(p,) * d for p, d in spaces if p**d <= (MAX_ORDER if p == 2 else 256)}
    found |= set(products(0, 64)) - {()}
    return sorted(
        map(AbelianGroup, found), key=lambda g: (g.order, not g.is_vector_space, g.factors)
    )
