"""Places for buses: the net's own coordinates, or else a layout."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridrisk.core.arrays import Bools, Floats, Ints

# More pivots and steps give a smoother layout, in proportionally more time. Chosen by judgement.
_MAX_PIVOTS = 120
_STEPS = 80
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def positions(given: Floats, start: Ints, end: Ints) -> tuple[Floats, bool]:
    """Return x and y for each bus, and whether they come from the `given` coordinates, in which NaN is unknown.

    `start` and `end` have the positions in `given` of each branch's buses.
    """
    count, known = len(given), np.isfinite(given).all(axis=1)
    links = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(count, count))
    links = ((links + links.T) > 0).astype(float)
    if len(np.unique(given[known], axis=0)) > max(1, count // 20):
        return _completed(given, links), True
    return (_laid_out(links) if count > 2 else np.eye(2)[:count]), False


def _spread_directions(count: int) -> Floats:
    """Return unit vectors whose directions are spread evenly, however many there are."""
    angle = _GOLDEN_ANGLE * np.arange(count)
    return np.column_stack([np.cos(angle), np.sin(angle)])


def _completed(given: Floats, links: sparse.csr_array) -> Floats:
    """Return the coordinates with the gaps filled.

    A bus with no coordinates goes beside its neighbours; one with no placed neighbour, in a row below.
    """
    known: Bools = np.isfinite(given[:, 0]) & np.isfinite(given[:, 1])
    points, turns = np.where(known[:, None], given, 0.0), _spread_directions(len(given))
    low, step = given[known].min(axis=0), np.ptp(given[known], axis=0).max() / 60
    while (reached := ~known & ((around := links @ known) > 0)).any():
        points[reached] = (links @ points)[reached] / around[reached, None] + step * turns[reached]
        known = known | reached
    along = np.linspace(0, 60 * step, (~known).sum())
    points[~known] = low + np.column_stack([along, np.full(len(along), -3 * step)])
    return points


def _laid_out(links: sparse.csr_array) -> Floats:
    """Return a layout by stress majorisation against neighbours and a few far-flung pivots.

    It starts from pivot multidimensional scaling.
    """
    count = links.shape[0]
    pivots, rows, nearest = [], [], np.full(count, np.inf)
    for _ in range(min(count, _MAX_PIVOTS)):
        pivots.append(int(nearest.argmax()))
        rows.append(csgraph.dijkstra(links, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() * 0.75 + 2  # islands lie side by side
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    flat = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    flat = flat * hops.max() / np.ptp(flat) + 0.1 * _spread_directions(count)
    points = flat[:, 0] + 1j * flat[:, 1]
    weight = np.where(hops > 0, np.sqrt(count / len(pivots)) / np.maximum(squares, 1), 0)
    near, far = links.nonzero()
    total = weight.sum(axis=1) + np.bincount(near, minlength=count)
    for _ in range(_STEPS):
        away, along = points[:, None] - points[pivots], points[near] - points[far]
        wanted = weight @ points[pivots] + (weight * hops / (np.abs(away) + 1e-9) * away).sum(axis=1)
        np.add.at(wanted, near, points[far] + along / (np.abs(along) + 1e-9))
        points = 0.2 * points + 0.8 * wanted / total
    return np.column_stack([points.real, points.imag])
