"""The flags that describe a load's goods."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from asrsd._cli.common import with_flags
from asrsd._cli.times import takes_times
from asrsd._mqtt.client import Json

Sku = Annotated[str | None, typer.Option(help="The product.")]
Lot = Annotated[str | None, typer.Option(help="The lot.")]


def time_option(meaning: str) -> Any:
    return typer.Option(metavar="TIME", help=f"{meaning}, such as 2027-03-02 or 2027-03-02T14:00:00Z.")


def takes_goods(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags below, in place of its keyword parameter `goods`."""
    return takes_times(with_flags(command, "goods", _goods))


def _goods(
    *,
    sku: Sku = None,
    lot: Lot = None,
    due: Annotated[str | None, time_option("When it is expected to leave")] = None,
    expires: Annotated[str | None, time_option("When it expires")] = None,
    received: Annotated[str | None, time_option("When the goods first came")] = None,
    hold: Annotated[str | None, typer.Option(metavar="REASON", help="Why it may not be shipped.")] = None,
    height_m: Annotated[float | None, typer.Option(help="Its height in metres.")] = None,
    weight_kg: Annotated[float | None, typer.Option(help="Its weight in kilograms.")] = None,
    tag: Annotated[list[str] | None, typer.Option(help="A tag that its slot must have.")] = None,
    fill: Annotated[float | None, typer.Option(help="The share of a pallet that it takes.")] = None,
) -> Json:
    stock = {"sku": sku, "lot": lot, "due": due, "expires": expires, "received": received, "hold": hold}
    measures = {"height_m": height_m, "weight_kg": weight_kg, "tags": tag, "fill": fill}
    return {name: value for name, value in (stock | measures).items() if value is not None}
