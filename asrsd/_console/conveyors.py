"""The conveyors and their pallets, in the shapes that the page's `conveyors.js` draws."""

from typing import Any

from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Pallet, Where
from asrsd._core.controller.state.traffic import OFF
from asrsd._core.model.site import Site

Json = dict[str, Any]


def network(site: Site) -> Json:
    """A point's role is that of its stop, `aisle` for an aisle's station, or null for a junction."""
    stops = site.network.stops

    def role(point: str) -> str | None:
        return stops[point].role if point in stops else "aisle" if point in site.stations else None

    return {
        "points": [
            {"name": name, "plc": plc, "role": role(name)} for name, plc in site.network.plc_of.items()
        ],
        "segments": [(*link, each.positions) for link, each in site.network.segments.items()],
    }


def riding(state: SiteState) -> list[Pallet]:
    """Those that are on a conveyor, the foremost first. A store's pallet that has yet to come is not."""
    pallets = state.index.traffic.riding.values()
    found = (p for p in pallets if p.where is Where.CONVEYOR and p.spot and p.spot[1] != OFF)
    return sorted(found, key=lambda pallet: pallet.turn)


def traffic(state: SiteState) -> Json:
    plcs, points = state.records.plcs, state.site.network.plc_of
    at_inputs = (state.index.places.first_at(each.name) for each in state.site.inputs if each.name in points)
    return {
        "offline": [name for name in state.site.network.points_of if not plcs[name].online],
        "stopped": [link for plc in plcs.values() for link in plc.stopped],
        "closed": [link for plc in plcs.values() for link in plc.closed],
        "pallets": [_pallet(state, pallet) for pallet in (*riding(state), *filter(None, at_inputs))],
    }


def _pallet(state: SiteState, pallet: Pallet) -> Json:
    return {
        "id": pallet.id,
        "at": state.place_of(pallet),
        "towards": pallet.spot[1] if pallet.spot and pallet.spot in state.site.network.segments else None,
        "destination": pallet.order.destination if pallet.spot else None,
        "doubtful": pallet.order.doubtful,
        "stray": pallet.stray,
        "label": pallet.label,
    }
