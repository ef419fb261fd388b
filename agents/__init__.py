"""The agent role, and the strategies that it plays."""

import sys
from importlib import import_module

# Stored scenarios, and users' subclasses, name the built-in strategies by these modules.
for _name in ("aloha", "bandits", "courteous", "deviants", "patient"):
    sys.modules[f"{__name__}.{_name}"] = import_module(f"{__name__}.strategies.{_name}")
