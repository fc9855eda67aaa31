"""The order that makes another daemon the active one."""

from dataclasses import dataclass

from asrsd._core.controller.effects import Refusal
from asrsd._daemon.control.orders import Op
from asrsd._daemon.standby.turn import LeaseTurn


@dataclass(slots=True)
class Handover:
    """Make a standby the active daemon. The reply comes first, and then `status` names the new one."""

    to: str | None = None
    """The standby's name. By default it is the one that is most ready."""
    force: bool = False
    """Even if its site file has other equipment, or its policies do not load."""


def handover_op(turn: LeaseTurn | None) -> Op:
    def hand_over(_: object, order: Handover) -> object:
        if turn is None:
            raise Refusal("no_standby", "this daemon runs without a standby")
        return turn.hand_over(order.to, order.force)

    return Op(Handover, True, hand_over)
