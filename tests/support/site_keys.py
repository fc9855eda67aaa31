"""Every key of a site file, from its model."""

from typing import get_args

from pydantic import BaseModel

from asrsd._files.site.config import Config


def site_keys(model=Config, prefix=""):
    """Each key's dotted name, with its field."""
    keys = {}
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        table = next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)
        keys |= site_keys(table, f"{prefix}{name}.") if table else {prefix + (field.alias or name): field}
    return keys
