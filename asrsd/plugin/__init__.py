"""All that a policy needs. This is asrsd's only public Python interface; see docs/plugins.md.

A storage policy says where loads should go, by offering slots at a price. A routing policy says
what a crane should do next. Both only advise: asrsd works out what is legal, and checks each answer.
"""

from asrsd._core.model.advice import Change, ChangeKind, Job, Partner
from asrsd._core.model.request import Load
from asrsd._core.model.site import Aisle, Bools, CraneModel, Floats, Ints, Place, Slot, Station
from asrsd.plugin._policy import API_VERSION, Options, RoutingPolicy, StoragePolicy
from asrsd.plugin._questions import Idle, Leg, Offer, Plan, Relocation, Store, Work
from asrsd.plugin._view import Rack, View

__all__ = [
    "API_VERSION",
    "Aisle",
    "Bools",
    "Change",
    "ChangeKind",
    "CraneModel",
    "Floats",
    "Idle",
    "Ints",
    "Job",
    "Leg",
    "Load",
    "Offer",
    "Options",
    "Partner",
    "Place",
    "Plan",
    "Rack",
    "Relocation",
    "RoutingPolicy",
    "Slot",
    "Station",
    "StoragePolicy",
    "Store",
    "View",
    "Work",
]
