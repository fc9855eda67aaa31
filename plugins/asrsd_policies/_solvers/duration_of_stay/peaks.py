"""When a set of slots will be short of room for the loads to come.

Pick some moments. Of the loads that stay over any of them, the slots can hold no more than their room at
those moments added up, and the rest go elsewhere. The choice that turns away the most loads is the set of
*peaks*, and by duality the best plan turns away just that many. So one more load in those slots displaces
one other for each peak that it stays over, and none in between.
"""

import numpy as np

from asrsd_policies._solvers.arrays import Floats


def staying(stays: Floats, weights: Floats, moments: Floats) -> Floats:
    """[i, j] the loads that have come by moment i and leave after moment j."""
    size = len(moments) + 1
    came, left = moments.searchsorted(stays.T)
    counts = np.bincount(came * size + left, weights, size * size).reshape(size, size)
    return leaving_later(counts.cumsum(axis=0)[:-1])


def leaving_later(departures: Floats) -> Floats:
    """For each row, the loads that leave after each moment. There is a column for each gap around those."""
    return departures[:, :0:-1].cumsum(axis=1)[:, ::-1]


def peak_chances(stayers: Floats, room: Floats, doubt: Floats, odds: Floats) -> Floats:
    """[set of slots, moment] the chance that the moment is a peak.

    `stayers` comes from `staying`, and `room` has a row for each set of slots. The peaks are a longest path
    through the moments. A forecast is never exact, so every path counts: e times as much for each `doubt`
    loads more that it turns away, and times the `odds` of each of its moments.
    """
    sets, count = room.shape
    # [i, j] the loads that stay over moment j and came after the peak before it. Row 0 is for a first peak.
    fresh = stayers.diagonal() - np.vstack([np.zeros(count), stayers])
    arcs = (fresh - room[:, None, :]) / doubt[:, None, None] + np.log(odds)
    up_to, onward = np.zeros((2, sets, count + 1))
    for j in range(count):
        up_to[:, j + 1] = np.logaddexp.reduce(up_to[:, : j + 1] + arcs[:, : j + 1, j], axis=1)
    for i in reversed(range(count)):
        onward[:, i] = np.logaddexp.reduce(arcs[:, i, i:] + onward[:, i + 1 :], axis=1, initial=0.0)
    return np.asarray(np.exp(up_to + onward - onward[:, :1])[:, 1:])
