"""Each method of the study, run over one record and scored against the true response."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.estimate import Estimate
from bayesid_ros.estimation.identifier import Identifier, fit_batch
from bayesid_ros.simulation import Record, impulse_fit
from bayesid_ros.study.cases import BLOCK, FIRST_LAG, FORGETTING, TAPS, WARMUP
from bayesid_ros.study.pem import RecursivePem

ONLINE: dict[str, dict[str, Any]] = {
    "fixed": {"tracking": "fixed", "forgetting": FORGETTING},
    "fixed_opt": {"tracking": "fixed", "forgetting": FORGETTING, "optimizer": "opt"},
    "estimated": {"tracking": "estimated"},
    "estimated_opt": {"tracking": "estimated", "optimizer": "opt"},
    "adaptive": {},
}


@dataclass(frozen=True, eq=False)
class Run:
    """A method's fit in percent at each of the times asked for, and its CPU time in seconds."""

    fits: Array
    seconds: float


def new_identifier(kernel: str, taps: int = TAPS, **settings: Any) -> Identifier:
    """An identifier with the paper's sizes, and otherwise the defaults."""
    return Identifier(taps=taps, block=BLOCK, first_lag=FIRST_LAG, kernel=kernel, **settings)


def estimates_at(
    record: Record, times: Sequence[int], identifier: Identifier
) -> Iterator[Estimate | None]:
    """The estimate that stands after each number of samples in `times`."""
    for start, stop in zip([0, *times], times, strict=False):
        identifier.update(record.u[start:stop], record.y[start:stop])
        yield identifier.estimate


def fit_at(record: Record, samples: int, h: Array) -> float:
    """The fit of `h` to the plant that stands after that many `samples`."""
    return impulse_fit(record.response(samples, len(h), FIRST_LAG), h)


def run_online(record: Record, times: Sequence[int], identifier: Identifier) -> Run:
    """Run an identifier. Having no estimate counts as a response of zero."""
    start = time.process_time()
    responses = [
        np.zeros(identifier.settings.taps) if estimate is None else estimate.h
        for estimate in estimates_at(record, times, identifier)
    ]
    return _scored(record, times, responses, start)


def run_switch_oracle(record: Record, times: Sequence[int], kernel: str, taps: int = TAPS) -> Run:
    """Batch fits to the outputs since the switch, with the inputs that led up to them."""
    start = time.process_time()
    responses = []
    for stop in times:
        switched = record.switch is not None and stop > record.switch
        first = max((record.switch or 0) - (FIRST_LAG + taps - 1), 0) if switched else 0
        u, y = record.u[first:stop], record.y[first:stop]
        responses.append(fit_batch(u, y, taps, FIRST_LAG, kernel=kernel).h)
    return _scored(record, times, responses, start)


def _scored(record: Record, times: Sequence[int], responses: list[Array], start: float) -> Run:
    seconds = time.process_time() - start
    fits = [fit_at(record, samples, h) for samples, h in zip(times, responses, strict=True)]
    return Run(np.array(fits), seconds)


def run_pem(record: Record, times: Sequence[int]) -> dict[str, Run]:
    """The recursive models, with the order that BIC picks and the order that fits best."""
    start = time.process_time()
    models = RecursivePem(record.u[:WARMUP], record.y[:WARMUP], FORGETTING)
    candidates, picked = [], []
    for first, stop in zip([WARMUP, *times], times, strict=False):
        models.update(record.u[first:stop], record.y[first:stop])
        candidates.append(models.responses(TAPS))
        picked.append(candidates[-1][models.bic_order - 1])
    bic = _scored(record, times, picked, start)
    truths = (record.response(samples, TAPS, FIRST_LAG) for samples in times)
    best = [
        max(impulse_fit(true, h) for h in responses)
        for true, responses in zip(truths, candidates, strict=True)
    ]
    return {"pem_oracle": Run(np.array(best), bic.seconds), "pem_bic": bic}


def run_methods(
    record: Record, times: Sequence[int], methods: Sequence[str], kernel: str
) -> dict[str, Run]:
    """Run the named methods on one record."""
    runs: dict[str, Run] = {}
    for method in methods:
        if method in ONLINE:
            runs[method] = run_online(record, times, new_identifier(kernel, **ONLINE[method]))
        elif method == "switch_oracle":
            runs[method] = run_switch_oracle(record, times, kernel)
        elif method not in runs:
            runs.update(run_pem(record, times))
    return {method: runs[method] for method in methods}


def fits_by_method(results: Sequence[dict[str, Run]]) -> dict[str, Array]:
    """For each method, its fits with a row per record and a column per time."""
    return {method: np.array([runs[method].fits for runs in results]) for method in results[0]}
