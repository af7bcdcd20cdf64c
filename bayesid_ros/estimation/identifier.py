"""The Python interface: samples in, estimates out."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesid_ros.errors import InputError
from bayesid_ros.estimation.engine import Engine
from bayesid_ros.estimation.estimate import Estimate
from bayesid_ros.estimation.predictor.form import PredictorForm
from bayesid_ros.estimation.samples import as_numbers, as_samples
from bayesid_ros.estimation.settings import EstimatorSettings
from bayesid_ros.estimation.state import archive
from bayesid_ros.estimation.status import Status
from bayesid_ros.files import write_atomically
from bayesid_ros.settings import Setting

_DEFAULT = EstimatorSettings()
_DT = Setting(1.0, "Time between samples.", unit="s", low=1e-12, high=1e12, name="dt")
MOST_INPUTS = 8
_INPUTS = Setting(1, "Number of inputs.", low=1, high=MOST_INPUTS, name="inputs")
# An update holds several square matrices of this order.
MOST_TAPS = 2000


class Identifier:
    """Learns `y[t] = offset + Σ h[i] u[t - first_lag - i]` from uniformly spaced samples.

    The arguments are described in `EstimatorSettings`. `dt`, the seconds per sample, only gives
    units to the derived figures. With several `inputs`, there is such a sum for each.
    """

    def __init__(
        self,
        taps: int = _DEFAULT.taps,
        block: int = _DEFAULT.block,
        first_lag: int = _DEFAULT.first_lag,
        tracking: str = _DEFAULT.tracking,
        forgetting: float = _DEFAULT.forgetting,
        *,
        kernel: str = _DEFAULT.kernel,
        optimizer: str = _DEFAULT.optimizer,
        warmup: int = _DEFAULT.warmup,
        at_rest: bool = _DEFAULT.at_rest,
        dt: float = _DT.default,
        inputs: int = _INPUTS.default,
        model: str = _DEFAULT.model,
    ) -> None:
        settings = EstimatorSettings(
            taps, block, first_lag, tracking, forgetting, kernel, optimizer, warmup, at_rest, model
        )
        self._adopt(_new_engine(settings, dt, inputs))

    def _adopt(self, engine: Engine) -> None:
        self._engine, self._estimate = engine, engine.estimate()

    @property
    def settings(self) -> EstimatorSettings:
        return self._engine.settings

    @property
    def dt(self) -> float:
        return self._engine.dt

    @property
    def inputs(self) -> int:
        return len(self._engine.windows)

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the inputs and then of the output, which are saved. Empty if unknown."""
        return self._engine.signals

    @signals.setter
    def signals(self, names: Sequence[str]) -> None:
        if isinstance(names, str) or len(names) not in (0, self.inputs + 1):
            raise InputError(f"signals must be {self.inputs + 1} names: inputs, then the output.")
        self._engine.signals = tuple(map(str, names))

    @property
    def extras(self) -> dict[str, Any]:
        """Arrays, numbers and texts by name, which are saved with the state until a reset."""
        return self._engine.extras

    @property
    def samples(self) -> int:
        """All samples given so far, including those that wait for their block to fill."""
        return self._engine.samples + len(self._engine.pending_y)

    @property
    def estimate(self) -> Estimate | None:
        """The newest estimate, or None while warming up."""
        return self._estimate

    @property
    def status(self) -> Status:
        """That of the newest estimate, or else what keeps the first one from coming."""
        return self._engine.status

    def update(self, u: ArrayLike, y: ArrayLike) -> list[Estimate]:
        """Take scalars or arrays of equal length. Returns one estimate per completed block.

        With several inputs, `u` has a column for each. NaN or infinity marks a sample as lost.
        For long arrays prefer `stream`, since an estimate can hold taps² numbers.
        """
        return list(self.stream(u, y))

    def stream(self, u: ArrayLike, y: ArrayLike) -> Iterator[Estimate]:
        """As `update`, but each block is processed only when its estimate is asked for.

        Blocks that are not asked for wait for the next call.
        """
        engine = self._engine
        u, y = as_samples(u, y, len(engine.windows))
        engine.pending_u = np.concatenate((engine.pending_u, u), axis=1)
        engine.pending_y = np.concatenate((engine.pending_y, y))
        return self._drain(self.settings.block)

    def _drain(self, least: int) -> Iterator[Estimate]:
        engine, size = self._engine, self.settings.block
        while len(engine.pending_y) >= least:
            u, engine.pending_u = engine.pending_u[:, :size], engine.pending_u[:, size:]
            y, engine.pending_y = engine.pending_y[:size], engine.pending_y[size:]
            self._estimate = estimate = engine.step(u, y)
            if estimate is not None:
                yield estimate

    def flush(self) -> list[Estimate]:
        """At the end of a record: use a last partial block, and judge the model on all samples.

        This also ends the warm-up early.
        """
        estimates = list(self._drain(1))
        is_warming_up = self._estimate is None or self._engine.is_starting_over
        is_first = is_warming_up and self._engine.finish(0) is not None
        if is_first or self._estimate is not None:
            self._estimate = self._engine.conclude()
            kept = estimates if is_first else estimates[:-1]
            estimates = (
                [*kept, self._estimate] if self._estimate and (is_first or estimates) else kept
            )
        return estimates

    def finish_early(self, span: int) -> list[Estimate]:
        """The first estimate, if the samples suffice for a response that ends within `span`."""
        estimate = self._engine.finish_early(span)
        self._estimate = estimate or self._estimate
        return [estimate] if estimate else []

    def refine(self) -> Estimate | None:
        """Optimise the hyperparameters fully, and return the newest estimate with them."""
        self._estimate = self._engine.refine()
        return self._estimate

    def interrupt(self) -> None:
        """Say that samples are missing here. No row joins inputs across the hole."""
        for window in self._engine.windows:
            window.interrupt(len(self._engine.pending_y))

    def reset(self) -> None:
        """Forget everything but the settings and the names of the signals."""
        signals = self.signals
        self._adopt(Engine.create(self.settings, self.dt, self.inputs))
        self.signals = signals

    def configure(self, **changes: Any) -> None:
        """Change settings that are safe to change while running."""
        live = [item.name for item in EstimatorSettings.definitions() if item.live]
        for name in changes.keys() - live:
            raise InputError(f"{name} cannot change while running; {' and '.join(live)} can.")
        self._engine.settings = dataclasses.replace(self.settings, **changes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state in one step. A failure raises OSError and keeps the old file."""
        save_many(path, {"": self})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Identifier:
        """An identifier that continues exactly as the saved one would have."""
        return _only(load_many(path))

    def to_bytes(self) -> bytes:
        """What `save` writes."""
        return dump_many({"": self})

    @classmethod
    def from_bytes(cls, data: bytes) -> Identifier:
        return _only(_restore(archive.unpack(data, "The state")))


def dump_many(identifiers: Mapping[str, Identifier]) -> bytes:
    """The state file of several named identifiers."""
    return archive.pack({name: identifier._engine for name, identifier in identifiers.items()})


def save_many(path: str | os.PathLike[str], identifiers: Mapping[str, Identifier]) -> None:
    write_atomically(path, dump_many(identifiers))


def load_many(path: str | os.PathLike[str]) -> dict[str, Identifier]:
    return _restore(archive.read(path))


def _restore(engines: Mapping[str, Engine]) -> dict[str, Identifier]:
    identifiers = {name: Identifier.__new__(Identifier) for name in engines}
    for name, engine in engines.items():
        identifiers[name]._adopt(engine)
    return identifiers


def _only(identifiers: dict[str, Identifier]) -> Identifier:
    if len(identifiers) != 1:
        names = ", ".join(map(repr, identifiers))
        raise InputError(f"The state holds several identifiers ({names}). Use load_many.")
    return next(iter(identifiers.values()))


def fit_batch(
    u: ArrayLike,
    y: ArrayLike,
    taps: int = _DEFAULT.taps,
    first_lag: int = _DEFAULT.first_lag,
    *,
    kernel: str = _DEFAULT.kernel,
    at_rest: bool = _DEFAULT.at_rest,
    dt: float = _DT.default,
    model: str = _DEFAULT.model,
) -> Estimate:
    """Fit a whole record of a steady plant, with fully optimised hyperparameters.

    With several inputs, `u` has a column for each.
    """
    settings = EstimatorSettings(
        taps,
        first_lag=first_lag,
        tracking="fixed",
        forgetting=1.0,
        kernel=kernel,
        at_rest=at_rest,
        model=model,
    )
    u, y = as_numbers("u", u), as_numbers("y", y)
    inputs = u.shape[1] if u.ndim == 2 and len(u) == y.size else 1
    u, y = as_samples(u, y, _INPUTS.check(inputs))
    engine = _new_engine(settings, dt, inputs)
    estimate = (engine.step(u, y) or engine.finish(len(y))) if len(y) else None
    if estimate is None or (estimate := engine.conclude()) is None:
        raise InputError(
            f"These {len(y)} samples cannot be fitted. The input must vary, and the record needs "
            f"several usable samples after the first {taps + first_lag}: "
            "use fewer taps or more data."
        )
    return estimate


def _new_engine(settings: EstimatorSettings, dt: float, inputs: int) -> Engine:
    inputs = _INPUTS.check(inputs)
    if inputs * settings.taps > MOST_TAPS:
        raise InputError(
            f"{inputs} inputs of {settings.taps} taps are more than the limit of {MOST_TAPS} taps "
            "in all. Use fewer taps, at a lower rate."
        )
    if settings.model == "predictor" and not PredictorForm.suits(settings):
        raise InputError(
            f"The predictor cannot start as late as first_lag = {settings.first_lag}. "
            "Use a lower rate, or leave the model to auto."
        )
    return Engine.create(settings, _DT.check(dt), inputs)
