"""The messages' models as JSON Schemas, for the AsyncAPI and OpenAPI documents."""

import inspect
from typing import Any

from pydantic import ConfigDict, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

SCHEMAS = "#/components/schemas/"

Schema = dict[str, Any]


class _WithoutTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def schema_of(model: type, shared: dict[str, Schema]) -> Schema:
    """The model's JSON Schema. Those of the models within it are added to `shared`."""
    # Only a container can lend its configuration to a plain dataclass.
    listed: Any = list[model]  # type: ignore[valid-type]
    adapter = TypeAdapter(listed, config=ConfigDict(use_attribute_docstrings=True))
    found = adapter.json_schema(ref_template=SCHEMAS + "{model}", schema_generator=_WithoutTitles)["$defs"]
    own: Schema = found.pop(model.__name__)
    shared |= found
    return own | {"description": inspect.getdoc(model)} if model.__doc__ else own
