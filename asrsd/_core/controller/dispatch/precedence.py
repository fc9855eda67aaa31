"""What must come before what, as one graph, and which load an idle crane may therefore fetch early.

A node is a pallet that a crane has yet to move, or a position that no request has yet. An edge
runs to what must wait for it: the next position of a group, the next pallet on a conveyor, or the
load behind it in a lane. Plain requests never come here.
"""

from collections.abc import Sequence
from itertools import pairwise

from asrsd._core.controller.state.records import Pallet, Where
from asrsd._core.controller.state.state import State

MAX_GROUPS = 8
MAX_POSITIONS = 100
"""The graph covers a crane's oldest groups, and this many positions of each."""

_Node = str | tuple[str, int]
"""A pallet's id, or a group and a position."""
_Graph = dict[_Node, set[_Node]]
"""What each node waits for. Loading networkx for so little would stop the cranes for a fifth of a second."""


def early_fetch(state: State, aisle: str) -> Pallet | None:
    """The waiting load whose turn comes soonest, provided that nothing before it needs this crane.

    Nor may a position before it be missing, since that one's load might be in this aisle.
    """
    graph, choices, crane = _Graph(), [], state.crane_at[aisle]
    firsts = [_add_group(state, graph, name, aisle) for name in _oldest_groups(state, aisle)]
    for pallet in filter(None, firsts):
        before = _ancestors(graph, pallet.id)
        if all(isinstance(n, str) and state.crane_at[state.pallets[n].aisle] is not crane for n in before):
            choices.append((len(before), pallet.id))
    return state.pallets[min(choices)[1]] if choices else None


def _oldest_groups(state: State, aisle: str) -> list[str]:
    names: dict[str, None] = {}
    for job in state.index.jobs[aisle].later.values[: MAX_GROUPS * MAX_POSITIONS]:
        names.update((get.request.group or "", None) for get in state.gets_on(state.pallets[job.id]))
        if len(names) >= MAX_GROUPS:
            break
    return list(names)[:MAX_GROUPS]


def _add_group(state: State, graph: _Graph, name: str, aisle: str) -> Pallet | None:
    """Gives the group's first pallet in this aisle, if a crane can hold that one waiting."""
    index, group, nodes, first = state.index, state.records.groups[name], list[_Node](), None
    for position in range(group.turn, group.turn + MAX_POSITIONS):
        if (task := index.in_group[name].get(position)) is None:
            nodes += [] if position in group.passed else [(name, position)]
            continue
        pallet = index.pallet_of[task.load]
        nodes.append(pallet.id)
        _add_path(graph, _in_the_way(state, pallet))
        if pallet.aisle == aisle:
            first = pallet
            break
    _add_path(graph, nodes)
    plain = first and first.where is Where.SLOT and not first.loads[1:] and first.id not in state.joiners
    return first if first and plain and not state.puts_on(first) and not index.job_of(first) else None


def _add_path(graph: _Graph, nodes: Sequence[_Node]) -> None:
    for before, after in pairwise(nodes):
        graph.setdefault(after, set()).add(before)


def _ancestors(graph: _Graph, node: _Node) -> set[_Node]:
    found, todo = set[_Node](), [node]
    while todo:
        new = graph.get(todo.pop(), set()) - found
        found |= new
        todo += new
    return found - {node}


def _in_the_way(state: State, pallet: Pallet) -> list[str]:
    """The pallets that have their own reason to move before this one, in order, and then this one."""
    if pallet.where is Where.STATION:
        ids = [each.id for each in state.conveyor(pallet.at)]
        return ids[: ids.index(pallet.id) + 1][-MAX_POSITIONS:]
    if pallet.where is Where.SLOT:
        front = state.index.rooms[pallet.aisle].in_front(state.site.slots[pallet.at].index)
        if front and state.index.job_of(state.pallets[front]):
            return [front, pallet.id]
    return [pallet.id]
