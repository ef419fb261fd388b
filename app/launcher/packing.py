"""How a run's processes are started, and how many roles share one."""

import sys
from typing import Literal

from pydantic import Field, field_validator

from ca3nony.protocol.settings import Integer, Settings


class Packing(Settings):
    agents_per_process: Integer = Field(default=1, ge=1, description="Agents on one connection.")
    authorities_per_process: Integer = Field(
        default=1, ge=1, description="Authorities on one connection."
    )
    start_method: Literal["fork", "spawn"] = Field(
        default="fork" if sys.platform == "linux" else "spawn",
        description="fork imports once for all, and is safe on Linux alone.",
    )

    @field_validator("start_method")
    @classmethod
    def _possible(cls, method: str) -> str:
        if method == "fork" and sys.platform != "linux":
            raise ValueError("should be spawn, except on Linux")
        return method
