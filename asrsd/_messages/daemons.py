"""What the daemons of a site with a standby tell each other through the broker."""

from pydantic import BaseModel, Field


class DaemonsMessage(BaseModel):
    """Retained. With a standby, each daemon sends it at least once a second. Only daemons need it."""

    name: str = Field(max_length=255)
    instance: str = Field(max_length=64, description="Random for each process.")
    active: bool
    term: int = Field(ge=0, lt=2**62, description="The latest term of the lease that the sender knows of.")
    number: int = Field(ge=0, lt=2**62, description="The latest batch of that term that it knows of.")
