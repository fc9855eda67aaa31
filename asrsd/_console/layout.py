"""Where to draw each point of the conveyors, worked out from the segments alone.

Points are set as far apart on the page as they are along the track. That makes a loop round, and sends
its spurs outwards, since their ends are further from everything else.
"""

import numpy as np
from numpy.typing import NDArray

from asrsd._core.model.conveyor import Network, Segment

MAX_POINTS = 1_500
MAX_PLACES = 8
"""A longer segment is drawn no longer, and its pallets close up."""
_ROUNDS = 200
_FAN = 3
_APART = 4
"""The gap between conveyors that no segment joins."""

Floats = NDArray[np.float64]


def coordinates(network: Network) -> dict[str, tuple[float, float]]:
    """In pallet lengths from the top left, with the long side across. Empty if there are too many points."""
    names = list(network.plc_of)
    if not 1 < len(names) <= MAX_POINTS:
        return {}
    wanted = _along_the_track(network, names)
    found = _relaxed(_first_guess(wanted), wanted, _weights(network, names, wanted))
    found -= found.mean(axis=0)
    found = found @ np.linalg.eigh(found.T @ found)[1][:, ::-1]
    # An axis has no direction of its own, so the first point is put towards the top left.
    found *= np.where(found[0] > 0, -1, 1)
    found -= found.min(axis=0)
    return {name: (round(x, 2), round(y, 2)) for name, (x, y) in zip(names, found.tolist(), strict=True)}


def _length(segment: Segment) -> int:
    return 1 + min(max(segment.positions, 1), MAX_PLACES)


def _along_the_track(network: Network, names: list[str]) -> Floats:
    import networkx as nx  # It is slow to load, which a site with no conveyors is spared.

    track: nx.Graph[str] = nx.Graph()
    track.add_nodes_from(names)
    track.add_weighted_edges_from((*link, _length(each)) for link, each in network.segments.items())
    distances: Floats = nx.floyd_warshall_numpy(track, names)
    joined = np.isfinite(distances)
    return np.where(joined, distances, distances[joined].max() + _APART)


def _first_guess(wanted: Floats) -> Floats:
    """Classical scaling, which has no twists for `_relaxed` to be caught in."""
    squares = wanted**2
    centred = squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares.mean() - squares
    values, vectors = np.linalg.eigh(centred / 2)
    # Like spurs from one point would otherwise stay on top of each other.
    nudge = np.random.default_rng(0).normal(0, 0.2, (len(wanted), 2))
    return np.asarray(vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) + nudge)


def _weights(network: Network, names: list[str], wanted: Floats) -> Floats:
    """Near points count most. So do the ends of spurs from one point, which then fan out."""
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    number = {name: index for index, name in enumerate(names)}
    neighbours = [
        {number[each.end] for each in network.leaving[name]}
        | {number[each.start] for each in network.entering[name]}
        for name in names
    ]
    for around in neighbours:
        ends = [index for index in around if len(neighbours[index]) == 1]
        weights[np.ix_(ends, ends)] *= _FAN
    return weights


def _relaxed(found: Floats, wanted: Floats, weights: Floats) -> Floats:
    """Stress majorisation. The layouts of networkx cannot be told to stop, and this has a fixed cost."""
    pull, total = weights * wanted, weights.sum(axis=1)[:, None]
    for _ in range(_ROUNDS):
        apart = np.hypot(*(axis[:, None] - axis for axis in found.T))
        push = pull / np.maximum(apart, 1e-9)
        aim = ((weights - push) @ found + push.sum(axis=1)[:, None] * found) / total
        found = found + 0.8 * (aim - found)
    return found
