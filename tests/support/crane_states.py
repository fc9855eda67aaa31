"""The least travel of a crane with several forks, by Dijkstra's search over all its states.

It shares nothing with the solver. A crane may pick or drop whatever it can, in any order.
"""

import heapq
from functools import cache


@cache
def chebyshev(a, b):
    return max(abs(a[0] - b[0]), abs(a[1] - b[1]))


def least_travel(time, entry, exit_, start, end, stores, retrievals, openings, forks):
    """`time(a, b)` is the trip between two places. With `end` None, the crane stays where it finishes."""
    first = (start, stores, 0, 0, frozenset(retrievals), frozenset(openings))
    todo, settled, count = [(0.0, 0.0, 0, first)], set(), 0

    def least_left(at, carried_out, wanted):
        """No route is shorter than the one that fetches only its farthest load."""
        home = 0.0 if end is None else time(exit_, end)
        ways = [time(at, slot) + time(slot, exit_) + home for slot in wanted]
        return max(ways, default=time(at, exit_) + home if carried_out else 0.0)

    while todo:
        _, cost, _, state = heapq.heappop(todo)
        if state is None:
            return cost
        if state in settled:
            continue
        settled.add(state)
        at, waiting, inward, outward, wanted, free = state
        nexts = []
        if not (waiting or inward or outward or wanted):
            count += 1
            total = cost + (0.0 if end is None else time(at, end))
            heapq.heappush(todo, (total, total, count, None))
        if inward + outward < forks:
            nexts += [(entry, waiting - 1, inward + 1, outward, wanted, free)] if waiting else []
            nexts += [(slot, waiting, inward, outward + 1, wanted - {slot}, free | {slot}) for slot in wanted]
        if inward:
            nexts += [(slot, waiting, inward - 1, outward, wanted, free - {slot}) for slot in free]
        if outward:
            nexts.append((exit_, waiting, inward, 0, wanted, free))
        for after in nexts:
            if after not in settled:
                count += 1
                so_far = cost + time(at, after[0])
                heapq.heappush(
                    todo, (so_far + least_left(after[0], after[3], after[4]), so_far, count, after)
                )
    raise ValueError("no route")
