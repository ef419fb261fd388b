"""How a run's processes are started, and how many roles share one."""

import os
import re
import shlex
import sys
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ca3nony.protocol.settings import Integer, Settings


def split_words(text: str, *, windows: bool) -> list[str]:
    """On Windows a backslash is part of a path, and escapes nothing."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if windows:
        lexer.escape = ""
    return list(lexer)


def _split_command(value: object) -> object:
    """Split a command into words. No shell is involved, but quotes work as in one."""
    words = split_words(value, windows=os.name == "nt") if isinstance(value, str) else value
    if not isinstance(words, list | tuple):
        return words
    if not words:
        raise ValueError("should be a command")
    return [str(word) for word in words]


Command = Annotated[tuple[str, ...] | None, BeforeValidator(_split_command)]


class Packing(Settings):
    agents_per_process: Integer = Field(default=1, ge=1, description="Agents on one connection.")
    authorities_per_process: Integer = Field(
        default=1, ge=1, description="Authorities on one connection."
    )
    start_method: Literal["fork", "spawn"] = Field(
        default="fork" if sys.platform == "linux" else "spawn",
        description="fork imports once for all, and is safe on Linux alone.",
    )

    agent_command: Command = Field(
        default=None, description="Start this for each agent, in place of ours."
    )
    authority_command: Command = Field(
        default=None, description="Start this for each authority, in place of ours."
    )

    @model_validator(mode="after")
    def _one_role_to_a_command(self) -> Self:
        if self.agent_command and self.agents_per_process > 1:
            raise ValueError(
                "--agent-command starts one agent, so it takes no --agents-per-process"
            )
        if self.authority_command and self.authorities_per_process > 1:
            raise ValueError(
                "--authority-command starts one, so it takes no --authorities-per-process"
            )
        return self

    @model_validator(mode="after")
    def _known_placeholders(self) -> Self:
        for role, more in (("agent", []), ("authority", ["{resource}"])):
            known = ["{broker}", "{run}", "{name}", *more]
            for value in (word.rpartition("=")[2] for word in self.command_of(role) or ()):
                if re.fullmatch(r"\{\w+\}", value) and value not in known:
                    raise ValueError(f"--{role}-command has {value}; it knows {', '.join(known)}")
        return self

    def command_of(self, role: str) -> Command:
        """The user's command for "agent" or "authority", or None if ours plays that role."""
        return self.agent_command if role == "agent" else self.authority_command

    @field_validator("start_method")
    @classmethod
    def _supported_here(cls, method: str) -> str:
        if method == "fork" and sys.platform != "linux":
            raise ValueError("should be spawn, except on Linux")
        return method
