"""The base of everything that is stored as JSON."""

import numpy as np
from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """Immutable data that is stored as JSON. A field with an alias is stored under that alias."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", ser_json_inf_nan="strings", validate_by_name=True, serialize_by_alias=True
    )


def as_array(record: Record) -> np.ndarray:
    """Its JSON, to be stored among other arrays."""
    return np.frombuffer(record.model_dump_json().encode(), np.uint8)
