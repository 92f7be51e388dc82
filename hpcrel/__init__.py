"""Reliability analysis and design under epistemic uncertainty. `__init__.pyi` lists the whole public API."""

import importlib

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# A function shares its name with this subpackage, which Python would bind here whenever it is first imported.
# The function takes on the package's attributes: see `api/tasks/reliability.py`.
importlib.import_module("hpcrel.reliability")
del globals()["reliability"]
