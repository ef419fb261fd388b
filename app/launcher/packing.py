"""How many roles share a process."""

from pydantic import Field

from ca3nony.protocol.settings import Integer, Settings


class Packing(Settings):
    agents_per_process: Integer = Field(default=1, ge=1, description="Agents on one connection.")
    authorities_per_process: Integer = Field(
        default=1, ge=1, description="Authorities on one connection."
    )
