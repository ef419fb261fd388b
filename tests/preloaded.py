"""What the fork server in `forked.py` imports and builds, once for all the commands."""

import gc
import importlib
import pkgutil

import matplotlib.backends.backend_agg
import matplotlib.backends.backend_svg
import matplotlib.figure  # noqa: F401

import ca3nony
from ca3nony.protocol import wire

for module in pkgutil.walk_packages(ca3nony.__path__, "ca3nony."):
    if module.name not in ("ca3nony.testing", "ca3nony.rl", "ca3nony.studies.environment"):
        importlib.import_module(module.name)
for model in (*wire.KINDS.values(), ca3nony.Scenario):
    model.model_rebuild()
gc.freeze()
