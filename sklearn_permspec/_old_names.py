"""The modules by which older pickles name their classes."""

import sys
from importlib import import_module

MOVED = {
    "_cycle_features": "_cycles.features",
    "_cycle_remover": "_cycles.remover",
    "_cycle_result": "_cycles.result",
    "_per_group": "_compose.per_group",
    "_remover": "_sinusoids.remover",
    "_result": "_spectrum.result",
    "_selector": "_spectrum.selector",
}


def keep_importable() -> None:
    """Let each old name stand for the module that it became."""
    for old, new in MOVED.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f".{new}", __package__)
