"""Successive cancellation list decoding of a binary polar code, after Tal and Vardy.

The decoder walks the tree of the transform from left to right, and stops at each node whose bits
are all known (frozen) or all unknown. A *path* is one set of decisions so far, and its *cost* is
minus the logarithm of its probability. Paths that are much less likely than the best are dropped,
so the list is long only where the decisions are doubtful.

All paths compute a layer of the tree at the same moment, each into the row of its own number. A
path that branches off later only copies its parent's row numbers.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.codes.syndrome.polar import transform_in_place
from ewcg.solvers.jit import kernel

Ratios = NDArray[np.float32]

# Likelihood ratios stay within these, so that the product of two fits a float32.
_LOW, _HIGH = np.float32(1e-18), np.float32(1e18)
_UNIT = np.float32(1)
_LAYER_CELLS = 1 << 22  # The most ratios that all paths together keep for one layer.
_WEAKEST = 24  # In one node, a path may invert one or two of this many least certain bits.
# The most paths, and the most that one may cost above the best. The second search is rarely needed.
_SEARCHES = ((16, 11.0), (256, 16.0))


def candidates(odds: Ratios, frozen: BoolArray, values: IntArray) -> Iterator[IntArray]:
    """Yield likely bit strings whose transform has `values` wherever it is `frozen`.

    `odds` holds P(1)/P(0) for each bit. A longer search starts only if the caller reads past the
    results of a short one.
    """
    length = len(odds)
    depth = (length - 1).bit_length()
    size = 1 << depth
    frozen_before = np.zeros(size + 1, dtype=np.int32)
    np.cumsum(np.pad(frozen, (0, size - length), constant_values=True), out=frozen_before[1:])
    values = np.pad(values.astype(np.uint8), (0, size - length))
    widths = 1 << np.arange(depth + 1)
    for most, margin in _SEARCHES:
        rows = np.clip(_LAYER_CELLS // widths, 4, most)
        rows[-1] = min(most, 8 * rows[-1])  # The last layer holds only the results' bits.
        offsets = np.append(0, np.cumsum(rows * widths))
        ratios = np.empty(offsets[-2] + size, dtype=np.float32)
        ratios[offsets[-2] :] = _LOW
        ratios[offsets[-2] :][:length] = np.clip(odds, _LOW, _HIGH)
        bits = np.empty(offsets[-1], dtype=np.uint8)
        found = _search(ratios, bits, offsets, rows, frozen_before, values, most, margin)
        yield from bits[offsets[-2] :].reshape(-1, size)[:found, :length]


@kernel
def _sum_ratios(a: Ratios, b: Ratios, out: Ratios) -> None:
    """Write the ratios of the parity of two bits."""
    for i in range(len(out)):
        out[i] = (a[i] + b[i]) / (_UNIT + a[i] * b[i])


@kernel
def _second_ratios(a: Ratios, b: Ratios, parities: IntArray, out: Ratios) -> None:
    """Write the ratios of the second of two bits, given their parity."""
    for i in range(len(out)):
        ratio = b[i] / a[i] if parities[i] else b[i] * a[i]
        ratio = ratio if ratio > _LOW else _LOW
        out[i] = ratio if ratio < _HIGH else _HIGH


@kernel
def _cost(ratios: Ratios, bits: IntArray) -> float:
    """Return minus the logarithm of the probability of these bits."""
    total, product = 0.0, 1.0
    for i in range(len(ratios)):
        product *= _UNIT + (_UNIT / ratios[i] if bits[i] else ratios[i])
        if product > 1e250:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def _weakest(ratios: Ratios, margin: float, places: IntArray, prices: FloatArray) -> int:
    """List the bits that cost less than `margin` to invert, cheapest first, and count them."""
    low, count = np.float32(math.exp(-margin)), 0
    high = _UNIT / low
    for i in range(len(ratios)):
        if low < ratios[i] < high:
            price, at = abs(math.log(ratios[i])), count
            while at and prices[at - 1] > price:
                places[at], prices[at] = places[at - 1], prices[at - 1]
                at -= 1
            places[at], prices[at] = i, price
            count = min(count + 1, _WEAKEST)
    return count


@kernel
def _offer(
    costs: FloatArray, choices: IntArray, count: int, cost: float, choice: tuple[int, int, int]
) -> int:
    """Insert a choice into a list that is sorted by cost, and return the list's new length.

    The arrays have one spare entry at the end, which takes what falls off the list.
    """
    at = count
    while at and costs[at - 1] > cost:
        costs[at] = costs[at - 1]
        for k in range(3):
            choices[at, k] = choices[at - 1, k]
        at -= 1
    costs[at] = cost
    choices[at, 0], choices[at, 1], choices[at, 2] = choice
    return min(count + 1, len(costs) - 1)


@kernel
def _search(
    ratios: Ratios,
    bits: IntArray,
    offsets: IntArray,
    rows: IntArray,
    frozen_before: IntArray,
    values: IntArray,
    most: int,
    margin: float,
) -> int:
    """Decode, and return the number of results. They are the rows of the last layer of `bits`.

    Layer k has `rows[k]` rows of 2ᵏ entries, from `offsets[k]` on. In `ratios` a row belongs to the
    current node of that layer, and in `bits` to the last finished node that is a left child.
    """
    depth, total = len(rows) - 1, len(values)
    # For each path and layer: where its ratios start, and where its bits start.
    own, inherited = np.zeros((2, most, depth + 1, 2), dtype=np.int64)
    own[0, depth, 0] = offsets[depth]
    costs, offered = np.zeros(most), np.zeros(most + 1)
    choices = np.zeros((most + 1, 3), dtype=np.int64)  # A parent, and two bits to invert or -1.
    places, prices = np.zeros(_WEAKEST + 1, dtype=np.int64), np.zeros(_WEAKEST + 1)
    node = np.zeros(total, dtype=np.uint8)
    start, paths, layer = 0, 1, depth
    while start < total:
        size = 1 << layer
        for path in range(paths if start else 0):
            above, left, at = own[path, layer + 1, 0], own[path, layer, 1], offsets[layer]
            own[path, layer, 0] = at = at + path * size
            a, b = ratios[above : above + size], ratios[above + size : above + 2 * size]
            _second_ratios(a, b, bits[left : left + size], ratios[at : at + size])
        while 0 < frozen_before[start + size] - frozen_before[start] < size:
            layer, size = layer - 1, size // 2
            for path in range(paths):
                above, at = own[path, layer + 1, 0], offsets[layer] + path * size
                own[path, layer, 0] = at
                a, b = ratios[above : above + size], ratios[above + size : above + 2 * size]
                _sum_ratios(a, b, ratios[at : at + size])

        known = frozen_before[start + size] > frozen_before[start]
        if known:
            for i in range(size):
                node[i] = values[start + i]
            transform_in_place(node, size)
        count = 0
        for path in range(paths):
            mine = ratios[own[path, layer, 0] : own[path, layer, 0] + size]
            for i in range(0 if known else size):
                node[i] = mine[i] > _UNIT
            costs[path] += _cost(mine, node)
            count = _offer(offered, choices, count, costs[path], (path, -1, -1))
        for path in range(0 if known else paths):
            limit = min(offered[0] + margin, offered[most - 1] if count == most else math.inf)
            mine = ratios[own[path, layer, 0] : own[path, layer, 0] + size]
            for i in range(_weakest(mine, limit - costs[path], places, prices)):
                for j in range(-1, i):
                    cost = costs[path] + prices[i] + (prices[j] if j >= 0 else 0.0)
                    if cost >= limit:
                        break
                    choice = (path, places[i], places[j] if j >= 0 else -1)
                    count = _offer(offered, choices, count, cost, choice)

        # The node completes its ancestors up to the first that is a left child, or the root.
        top = layer
        while start >> top & 1:
            top += 1
        paths = min(count, rows[top])
        while offered[paths - 1] > offered[0] + margin:
            paths -= 1
        for path in range(paths):
            parent, end = choices[path, 0], offsets[top] + (path + 1 << top)
            mine, out = ratios[own[parent, layer, 0] :], bits[end - size : end]
            for i in range(size):
                out[i] = node[i] if known else mine[i] > _UNIT
            for k in range(1, 3):
                if choices[path, k] >= 0:
                    out[choices[path, k]] ^= 1
            for k in range(layer, top):
                sibling, half = bits[own[parent, k, 1] :], 1 << k
                out, second = bits[end - 2 * half : end - half], bits[end - half : end]
                for i in range(half):
                    out[i] = sibling[i] ^ second[i]
            for k in range(top + 1, depth + 1):
                inherited[path, k, 0], inherited[path, k, 1] = own[parent, k, 0], own[parent, k, 1]
            inherited[path, top, 1], costs[path] = end - (1 << top), offered[path]
        own, inherited = inherited, own
        start, layer = start + size, top
    return paths
