"""What must come before what, as one graph, and which load an idle crane may therefore fetch early.

A node is a pallet that a crane has yet to move, or a position that no request has yet. An edge
runs to what must wait for it: the next position of a group, the next pallet on a conveyor, or the
load behind it in a lane. Plain requests never come here.
"""

from itertools import islice, pairwise
from typing import TYPE_CHECKING

from asrsd._core.controller.state.records import Pallet, Where
from asrsd._core.controller.state.state import State

if TYPE_CHECKING:
    import networkx as nx

MAX_GROUPS = 8
MAX_POSITIONS = 100
"""The graph covers a crane's oldest groups, and this many positions of each."""

_Node = str | tuple[str, int]
"""A pallet's id, or a group and a position."""


def early_fetch(state: State, aisle: str) -> Pallet | None:
    """The waiting load whose turn comes soonest, provided that nothing before it needs this crane.

    Nor may a position before it be missing, since that one's load might be in this aisle.
    """
    import networkx as nx  # It takes a fifth of a second to load, which a site with no groups is spared.

    pallets = (state.pallets[job.id] for job in state.index.jobs[aisle].later)
    names = dict.fromkeys(get.request.group or "" for pallet in pallets for get in state.gets_on(pallet))
    graph, firsts = _graph(state, aisle, list(islice(names, MAX_GROUPS)))
    choices = []
    for pallet in firsts:
        before = nx.ancestors(graph, pallet.id)
        if all(isinstance(node, str) and state.pallets[node].aisle != aisle for node in before):
            choices.append((len(before), pallet.id))
    return state.pallets[min(choices)[1]] if choices else None


def _graph(state: State, aisle: str, groups: list[str]) -> tuple["nx.DiGraph[_Node]", list[Pallet]]:
    """The graph, and each group's first pallet in this aisle, if a crane can hold that one waiting."""
    import networkx as nx

    graph: nx.DiGraph[_Node] = nx.DiGraph()
    firsts, index = list[Pallet](), state.index
    for name in groups:
        turn, passed, waiting = state.records.groups[name].turn, state.records.groups[name].passed, None
        nodes: list[_Node] = []
        for position in range(turn, turn + MAX_POSITIONS):
            if (task := index.in_group[name].get(position)) is None:
                nodes += [] if position in passed else [(name, position)]
                continue
            pallet = index.pallet_of[task.load]
            nodes.append(pallet.id)
            graph.add_edges_from(pairwise(_in_the_way(state, pallet)))
            if pallet.aisle == aisle:
                waiting = pallet
                break
        nx.add_path(graph, nodes)
        plain = waiting and not waiting.loads[1:] and waiting.id not in state.joiners
        if waiting and plain and waiting.where is Where.SLOT and not state.puts_on(waiting):
            firsts += [] if index.job_of(waiting) else [waiting]
    return graph, firsts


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
