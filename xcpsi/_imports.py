"""Optional packages, which matter only if the process already uses them."""

import importlib
import sys
from typing import Any


def in_use(name: str) -> Any:
    """The module if it has been imported, and otherwise None.

    A module is in `sys.modules` from the start of its import, which another thread may not have
    finished. Importing it again waits for that.
    """
    try:
        return importlib.import_module(name) if name in sys.modules else None
    except ImportError:
        return None
