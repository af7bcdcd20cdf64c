"""The model structure: what is regressed on what, and under which prior.

    target[t] = Σ over terms  Σ_k  model[term][k] · signal[t - first_lag - k]  +  e[t]

A *model* is the vector of all terms' coefficients, in the order of the terms. A *row* holds the
regressors in the same order, and then the target. θ holds the hyperparameters of each term that
has a kernel, again in that order. Every signal should have a variance of about 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bayesid_ros.arrays import Array, Indices, lagged
from bayesid_ros.estimation.regression.kernels import KERNELS, Kernel

FLAT = "flat"
TARGET = "target"  # the signal of a term of past targets
# Rows built at once from a long record, which bounds the memory.
_ROWS_AT_ONCE = 2000
# Lags that are never grouped, since delays and resonances show in them.
_SINGLE_LAGS = 10


@dataclass(frozen=True)
class Term:
    """`size` coefficients on `signal`, at the lags from `first_lag` on.

    `prior` is a kernel ("tc", "dc" or "ss") with hyperparameters of its own, or "flat": a wide
    variance that is not fitted. With a `reach` above `size`, the coefficients cover that many lags:
    the first few one each, and the later ones the means over ever longer groups.
    """

    signal: str
    first_lag: int
    size: int
    prior: str
    reach: int = 0

    @cached_property
    def edges(self) -> Indices:
        """Coefficient `k` covers the lags from `first_lag + edges[k]` up to the next one's."""
        edges = np.arange(self.size + 1)
        if self.reach > self.size > _SINGLE_LAGS:
            growing = np.geomspace(_SINGLE_LAGS, self.reach, self.size - _SINGLE_LAGS + 1)
            edges[_SINGLE_LAGS:] = np.maximum(growing.round(), edges[_SINGLE_LAGS:])
        return edges

    @cached_property
    def widths(self) -> Indices:
        return np.diff(self.edges)

    @cached_property
    def lags(self) -> int:
        """The number of lags covered."""
        return self.edges.item(-1)


CONSTANT = Term("constant", 0, 1, FLAT)


class KernelTerm(NamedTuple):
    """A term that has a kernel, with its slices of the model and of θ."""

    kernel: Kernel
    taps: slice
    theta: slice
    is_input: bool  # and not the target's own past


@cache
def input_names(count: int) -> tuple[str, ...]:
    return tuple(f"input {index}" for index in range(count))


def input_signals(u: Array) -> dict[str, Array]:
    """The rows of `u` by the names that a structure knows them by."""
    return {name: u[index] for index, name in enumerate(input_names(len(u)))}


@dataclass(frozen=True)
class Structure:
    """A tuple of terms in any order. It has `CONSTANT` once, and an input with a kernel."""

    terms: tuple[Term, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "terms", tuple(self.terms))
        for term in self.terms:
            is_causal = term.first_lag >= (1 if term.signal == TARGET else 0)
            if term.prior not in (*KERNELS, FLAT) or term.size < 1 or not is_causal:
                raise ValueError(f"{term} has an unknown prior, no coefficients or an early lag")
        if self.terms.count(CONSTANT) != 1 or not self.inputs:
            raise ValueError("A structure needs one constant, and an input with a kernel")

    @classmethod
    def fir(cls, taps: int, first_lag: int = 0, kernel: str = "tc", inputs: int = 1) -> Structure:
        """The paper's finite impulse response from each input, and a constant."""
        responses = (Term(name, first_lag, taps, kernel) for name in input_names(inputs))
        return cls((*responses, CONSTANT))

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """Each term's part of the model."""
        ends = accumulate(term.size for term in self.terms)
        return tuple(slice(e - t.size, e) for t, e in zip(self.terms, ends, strict=True))

    def slice_of(self, signal: str) -> slice:
        """The part of the model of the first term on `signal`."""
        return self.slices[[term.signal for term in self.terms].index(signal)]

    @cached_property
    def size(self) -> int:
        """The length of a model."""
        return self.slices[-1].stop

    @cached_property
    def kernels(self) -> tuple[KernelTerm, ...]:
        found, start = [], 0
        for term, taps in zip(self.terms, self.slices, strict=True):
            if term.prior != FLAT:
                kernel = Kernel(term.prior, term.size)
                theta = slice(start, start := start + len(kernel.domain.low))
                found.append(KernelTerm(kernel, taps, theta, term.signal != TARGET))
        return tuple(found)

    @cached_property
    def inputs(self) -> tuple[KernelTerm, ...]:
        """The kernel terms other than the target's own past."""
        return tuple(term for term in self.kernels if term.is_input)

    @cached_property
    def has_past_targets(self) -> bool:
        """Whether it is a predictor."""
        return len(self.kernels) > len(self.inputs)

    @cached_property
    def input_columns(self) -> Indices:
        """The column of the newest sample of each of `inputs`."""
        return np.array([term.taps.start for term in self.inputs])

    @cached_property
    def input_sums(self) -> Array:
        """A row for each of `inputs`, whose product with a model is the sum of its taps."""
        sums = np.zeros((len(self.inputs), self.size))
        for row, term in zip(sums, self.inputs, strict=True):
            row[term.taps] = 1.0
        return sums

    @cached_property
    def constant(self) -> int:
        """The constant's place in the model."""
        return self.slices[self.terms.index(CONSTANT)].start

    @cached_property
    def flat(self) -> Indices:
        """The places of the coefficients with a flat prior, the constant among them."""
        return np.flatnonzero(self._per_coefficient([t.prior == FLAT for t in self.terms]))

    @cached_property
    def exogenous(self) -> Array:
        """1 at the coefficients that scale with the plant's gain: all but past targets and the
        constant. 0 elsewhere.
        """
        return self._per_coefficient([t != CONSTANT and t.signal != TARGET for t in self.terms])

    @cached_property
    def taps(self) -> int:
        """The number of coefficients under kernels."""
        return self.size - len(self.flat)

    @cached_property
    def longest(self) -> int:
        """The size of the longest term."""
        return max(term.size for term in self.terms)

    @cached_property
    def history(self) -> int:
        """The number of samples that a row reaches back."""
        return max(term.first_lag + term.lags - 1 for term in self.terms)

    @cached_property
    def is_tc(self) -> bool:
        return all(term.kernel.name == "tc" for term in self.kernels)

    def rows(self, signals: Mapping[str, Array], target: Array) -> Array:
        """A row for each sample of `target`, with shape (len(target), size + 1).

        Each signal ends at the time of the last target, and starts early enough for its terms:
        `history` samples before the first target always do. The constant needs no signal. No term
        may group its lags.
        """
        count = len(target)
        rows = np.empty((count, self.size + 1))
        for term, columns in self._lagged_terms:
            signal = signals[term.signal]
            end = len(signal) - term.first_lag
            rows[:, columns] = lagged(signal[end - count - term.lags + 1 : end], term.lags)
        rows[:, self.constant], rows[:, -1] = 1.0, target
        return rows

    def totals(self, signals: Mapping[str, Array]) -> Array:
        """For `rows_at`: the running sums of signals of one length, the target among them.

        Row t + 1 has those up to sample t, in the order of `signal_names`.
        """
        totals = np.zeros((len(signals[TARGET]) + 1, len(self.signal_names)))
        for column, name in enumerate(self.signal_names):
            totals[1:, column] = signals.get(name, 1.0)
        return np.add.accumulate(totals, out=totals)

    def rows_at(self, totals: Array, places: Indices) -> Array:
        """The rows of these samples, also for terms with grouped lags."""
        offsets, weights = self._groups
        ends = totals.take(offsets + (places * totals.shape[1])[:, None])
        return (ends[0] - ends[1]) * weights

    def usable_rows(self, signals: Mapping[str, Array], target: Array) -> Iterator[Array]:
        """The `rows` of a long record, a piece at a time, without those that hold NaN."""
        for start in range(0, len(target), _ROWS_AT_ONCE):
            piece = target[start : start + _ROWS_AT_ONCE]
            later = len(target) - start - len(piece)
            rows = self.rows({name: x[: len(x) - later] for name, x in signals.items()}, piece)
            yield rows[~np.isnan(rows.sum(axis=1))]

    def predict(self, model: Array, signals: Mapping[str, Array], count: int) -> Array:
        """The last `count` targets according to `model`, without building their rows."""
        predicted = np.full(count, model[self.constant])
        for term, columns in self._lagged_terms:
            signal = signals[term.signal]
            end = len(signal) - term.first_lag
            weights = np.repeat(model[columns] / term.widths, term.widths)
            predicted += np.convolve(signal[end - count - term.lags + 1 : end], weights, "valid")
        return predicted

    def gain_and_delay(self, model: Array) -> Array:
        """The derivatives of `model` by a factor on all inputs, and by their delay in samples."""
        moves = np.zeros((2, self.size))
        for term, columns in zip(self.terms, self.slices, strict=True):
            if term.prior != FLAT and term.signal != TARGET:
                moves[0, columns] = model[columns]
                passed = model[columns] / term.widths  # what each coefficient hands to the next
                moves[1, columns] -= passed
                moves[1, columns][1:] += passed[:-1]
        return moves

    @cached_property
    def signal_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((TARGET, *(term.signal for term in self.terms))))

    @cached_property
    def _groups(self) -> tuple[Indices, Array]:
        """Where in flat `totals` each entry of row 0 ends and starts, and one over its width."""
        terms, names = (*self.terms, Term(TARGET, 0, 1, FLAT)), self.signal_names
        edges = [(1 - t.first_lag - t.edges) * len(names) + names.index(t.signal) for t in terms]
        offsets = np.hstack([(each[:-1], each[1:]) for each in edges])
        return offsets[:, None], 1.0 / np.hstack([term.widths for term in terms])

    @cached_property
    def _lagged_terms(self) -> list[tuple[Term, slice]]:
        return [pair for pair in zip(self.terms, self.slices, strict=True) if pair[0] != CONSTANT]

    def _per_coefficient(self, values: list[bool]) -> Array:
        return np.repeat(np.array(values, dtype=float), [term.size for term in self.terms])
