"""The fields that each kind of file may have."""

from dataclasses import fields

from asrsd._core.model.request import Request, StockItem
from asrsd._messages.requests import MODELS

REQUEST_FIELDS = tuple(
    each.name for each in fields(Request) if each.name not in ("cleared", "by_operator", "aisle")
)
NAME_FIELDS = ("id", "load", "sku", "station", "slot", "request", "lot", "hold", "group", "from", "to")
SHIPPING_FIELDS = ("lot", "expires", "hold")  # They decide whether a load may leave.
UNIT_FIELDS = ("weight_unit", "height_unit")
STREAM_FIELDS = ("time", "date", *REQUEST_FIELDS, "from", "to", "quantity", *UNIT_FIELDS)
STOCK_FIELDS = tuple(each.name for each in fields(StockItem))
PLACE_FIELDS = ("slot", "aisle", "side", "column", "level")
MEASURE_FIELDS = ("x_m", "y_m", "max_height_m", "max_weight_kg")
LOCATION_FIELDS = (*PLACE_FIELDS, "depth", *MEASURE_FIELDS, "tags")
TYPES = tuple(MODELS)
