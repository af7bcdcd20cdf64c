"""Online Bayesian identification of a plant's impulse response.

The names below load on first use, so that an executable can limit the BLAS threads
before NumPy is imported.
"""

from __future__ import annotations

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesid_ros.errors import InputError
    from bayesid_ros.estimation.estimate import Estimate
    from bayesid_ros.estimation.identifier import Identifier, fit_batch
    from bayesid_ros.estimation.status import Status
    from bayesid_ros.offline.identification import identify
    from bayesid_ros.tuning.design import margins, tune

# The generated `msg` subpackage lives in the ROS install folder, which this one must not hide.
__path__ = pkgutil.extend_path(__path__, __name__)

__version__ = "0.3.0"
__all__ = ["Estimate", "Identifier", "InputError", "Status"]
__all__ += ["fit_batch", "identify", "margins", "tune"]

_HOMES = {
    "Estimate": "estimation.estimate",
    "Identifier": "estimation.identifier",
    "InputError": "errors",
    "Status": "estimation.status",
    "fit_batch": "estimation.identifier",
    "identify": "offline.identification",
    "margins": "tuning.design",
    "tune": "tuning.design",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
