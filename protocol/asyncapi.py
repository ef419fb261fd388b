"""The protocol as an AsyncAPI 3 document, which `make docs` writes to docs/asyncapi.json.

`python -m ca3nony.protocol.asyncapi` prints the same document.
"""

import json
import re
from typing import Any

from pydantic.json_schema import models_json_schema

from ca3nony.protocol import messages as m
from ca3nony.protocol import wire

_PARAMETERS = {
    "runName": "The run's name, as given to --run.",
    "name": "The name of an agent, an authority or an observer.",
    "resource": "A resource, counted from 0.",
    "role": "agent or authority.",
}


def document() -> dict[str, Any]:
    """Build the document from the clock's side: the clock sends or receives the messages."""
    _, schemas = models_json_schema(
        [(kind, "validation") for kind in wire.KINDS.values()],
        ref_template="#/components/schemas/{model}",
    )
    channels, operations = {}, {}
    for name, kind in wire.KINDS.items():
        address = wire.prefix("{runName}") + kind.TOPIC.replace("outcome.resource", "resource")
        channels[name] = {
            "address": address,
            "parameters": {
                key: {"description": _PARAMETERS[key]} for key in re.findall(r"\{(\w+)\}", address)
            },
            "messages": {name: {"payload": {"$ref": f"#/components/schemas/{kind.__name__}"}}},
        }
        operations[name] = {
            "action": "send" if issubclass(kind, m.FromClock) else "receive",
            "channel": {"$ref": f"#/channels/{name}"},
            "bindings": {"mqtt": {"qos": 0, "retain": False}},
        }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "ca3nony",
            "version": "1",
            "description": "The clock's side of docs/protocol.md.",
        },
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": _as_draft_7(schemas["$defs"])},
    }


def _as_draft_7(schema: Any) -> Any:
    """AsyncAPI's schemas are JSON Schema draft 7, which spells a tuple's parts as `items`."""
    if isinstance(schema, list):
        return [_as_draft_7(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    kept = {key: value for key, value in schema.items() if key != "title"}
    return {
        "items" if key == "prefixItems" else key: _as_draft_7(value) for key, value in kept.items()
    }


if __name__ == "__main__":
    print(json.dumps(document(), indent=1, ensure_ascii=False))
