"""A recording: one or more bags or tables, played as one stream of samples."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bayesid_ros.errors import InputError
from bayesid_ros.recordings.merge import interleave, without_wild_times
from bayesid_ros.recordings.paths import METADATA, open_sources
from bayesid_ros.recordings.samples import (
    Batch,
    Log,
    MissingSignalError,
    Samples,
    Signal,
    Source,
    listing,
)
from bayesid_ros.recordings.settings import RecordingSettings

_PAUSE = 1.0  # s or rows, put between two paths that do not continue each other
_OVERLAP = 0.1  # s by which the files of a split bag may overlap, as its topics are not in step
CALENDAR = 1e8  # s. Larger times are dates, so two files with the same ones ran together.
_NO_SAMPLES = Samples(np.empty(0), np.empty(0), np.empty(0))

# What plays at one time: for each signal its source, or None where this part lacks it.
Part = list[tuple[Source, Signal] | None]


def open_recording(
    paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    settings: RecordingSettings | None = None,
) -> Recording:
    """Open bags, tables or folders of them. Raises InputError for what cannot be read."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not listed:
        raise InputError("Name at least one bag or table.")
    log = Log()
    sources = open_sources([Path(path) for path in listed], settings or RecordingSettings(), log)
    return Recording(sources, log)


class Recording:
    """The sources that the user named, in that order."""

    def __init__(self, sources: list[Source], log: Log) -> None:
        self.sources = sources
        self.log = log

    @property
    def files(self) -> list[Path]:
        """Every file that belongs to the recording, and that no output may overwrite."""
        files = [file for source in self.sources for file in source.files]
        metadata = {file.with_name(METADATA) for file in files}
        return files + sorted(file for file in metadata if file.exists())

    def read(self, specs: Sequence[str]) -> Stream:
        """The samples of the signals that `specs` name, as the user wrote them."""
        holders = [self._holders(spec.strip()) for spec in specs]
        if len(specs) == len(holders[0]) > 1 and all(found == holders[0] for found in holders):
            files = " and ".join(str(source.path) for source, _ in holders[0])
            self.log.note(f"{specs[0]} was taken from {files}, in that order.")
            return Stream([list(holders[0])], self.log, qualify=True)
        by_source = [dict(found) for found in holders]
        parts: list[Part] = []
        for source in self.sources:
            part = [(source, found[source]) if source in found else None for found in by_source]
            parts += [part] if any(part) else []
        if not any(all(part) for part in parts):
            return Stream(_side_by_side(specs, holders), self.log, qualify=True)
        for source in self.sources:
            for spec, found in zip(specs, by_source, strict=True):
                if source not in found:
                    self.log.warn(f"{source.path} does not hold {spec}.")
        return Stream(parts, self.log, qualify=False)

    def _holders(self, spec: str) -> list[tuple[Source, Signal]]:
        """Each source that has the signal. FILE:SIGNAL narrows the search to one file."""
        found, faults = _search(self.sources, spec)
        for colon in re.finditer(":", spec):
            named = _named(self.sources, spec[: colon.start()])
            if named and not found:
                found, faults = _search(named, spec[colon.end() :])
        if found:
            return found
        shown = " ".join(faults[:2])
        if len(faults) > 2:
            shown += f" Nor do the other {len(faults) - 2} files; see 'bayesid inspect'."
        raise InputError(shown)


def _search(sources: list[Source], spec: str) -> tuple[list[tuple[Source, Signal]], list[str]]:
    found, faults = [], []
    for source in sources:
        try:
            found.append((source, source.find(spec)))
        except MissingSignalError as error:
            faults.append(str(error))
    return found, faults


def _named(sources: list[Source], text: str) -> list[Source]:
    """The sources that `text` names by path, by file name, or by a bagpy file's topic."""
    topic = text.replace("/", "-").strip("-")
    for matches in (
        lambda path: path == Path(text),
        lambda path: text in (path.name, path.stem) or path.stem.strip("-") == topic,
        lambda path: path.stem.endswith(f"-{topic}"),
    ):
        if named := [source for source in sources if text and matches(source.path)]:
            if len({source.path.name for source in named}) > 1:
                files = listing(str(source.path) for source in named)
                raise InputError(f"{text!r} fits several files: {files}. Write more of the name.")
            return named
    return []


def _side_by_side(specs: Sequence[str], holders: list[list[tuple[Source, Signal]]]) -> list[Part]:
    """No file has all signals, so the first file of each plays with the first of the others."""
    if len({len(found) for found in holders}) > 1:
        spec, found = max(zip(specs, holders, strict=True), key=lambda pair: len(pair[1]))
        files = listing(str(source.path) for source, _ in found)
        raise InputError(f"{spec} is in several files: {files}. Choose one with FILE:{spec}.")
    return [list(part) for part in zip(*holders, strict=True)]


class Stream:
    """Batches of samples in the order of the recording. Each iteration starts from the beginning.

    `notes` and `warnings` are complete once an iteration has reached the end.
    """

    def __init__(self, parts: list[Part], log: Log, qualify: bool) -> None:
        self._parts = parts
        self._log = log
        self.notes, self.warnings = log.notes, log.warnings
        first = [next(filter(None, column)) for column in zip(*parts, strict=True)]
        self.names = tuple(
            f"{source.path.name}:{signal.name}" if qualify else signal.name
            for source, signal in first
        )
        self.units = tuple(signal.unit for _, signal in first)
        timed = {
            source.has_time(list(signals.values())): source.path
            for part in parts
            for (source, _), signals in _lanes(part).items()
        }
        if len(timed) > 1:
            raise InputError(
                f"{timed[True]} has times but {timed[False]} has none. Name the time column with "
                "--time, or count rows in all tables with --time none."
            )
        self.has_time = True in timed

    def __iter__(self) -> Iterator[Batch]:
        counts = np.zeros(len(self.names), dtype=int)
        for batch in self._in_a_row():
            counts += [len(samples.value) for samples in batch.samples]
            yield batch
        if not counts.all():
            reason = "".join(f" {warning}" for warning in self.warnings[:1])
            raise InputError(f"{self.names[int(counts.argmin())]} has no samples.{reason}")

    def _in_a_row(self) -> Iterator[Batch]:
        """Play each part after the one before, whatever its clock says."""
        sizes = np.array([_size(part) for part in self._parts], dtype=float)
        sizes /= sizes.sum()
        shift = progress = 0.0
        before: tuple[Part, float, float] | None = None  # with its first and last time, unshifted
        for index, part in enumerate(self._parts):
            start, end = None, 0.0
            for samples, fraction in self._play(part):
                times = [each.received for each in samples if len(each.received)]
                if not times:
                    continue
                restart = False
                if start is None:
                    start = min(time[0] for time in times)
                    if before and not -_OVERLAP <= start - before[2] <= _PAUSE:
                        shift, restart = shift + before[2] + _PAUSE - start, True
                end = max(time[-1] for time in times)
                progress = max(progress, float(sizes[:index].sum() + fraction * sizes[index]))
                yield Batch(tuple(_shifted(each, shift) for each in samples), progress, restart)
            if start is not None:
                if before and max(start, before[1], CALENDAR) < min(end, before[2]) - _PAUSE:
                    self._warn_of_overlap(before[0], part)
                before = part, start, end

    def _play(self, part: Part) -> Iterator[tuple[list[Samples], float]]:
        lanes = _lanes(part)
        readers = [
            without_wild_times(
                source.read(list(signals.values())), f"{source.path} {group}".strip(), self._log
            )
            for (source, group), signals in lanes.items()
        ]
        for pieces in interleave(readers):
            samples = [_NO_SAMPLES] * len(part)
            for piece, signals in zip(pieces, lanes.values(), strict=True):
                for row, index in enumerate(signals):
                    if piece is not None:
                        samples[index] = piece.samples(row)
            yield samples, min(piece.progress for piece in pieces if piece is not None)

    def _warn_of_overlap(self, *parts: Part) -> None:
        first, second = (next(filter(None, part))[0].path for part in parts)
        if first != second:
            self._log.warn(
                f"{first} and {second} cover the same time, but were played one after the other. "
                "If each holds one topic, name the signals as FILE:COLUMN."
            )


def _lanes(part: Part) -> dict[tuple[Source, str], dict[int, Signal]]:
    """The part's signals by their position, gathered into those that one pass reads."""
    lanes: dict[tuple[Source, str], dict[int, Signal]] = {}
    for index, held in enumerate(part):
        if held:
            lanes.setdefault((held[0], held[1].group), {})[index] = held[1]
    return lanes


def _size(part: Part) -> int:
    return sum(file.stat().st_size for source, _ in _lanes(part) for file in source.files)


def _shifted(samples: Samples, shift: float) -> Samples:
    if not shift:
        return samples
    stamp = np.where(samples.stamp == 0.0, 0.0, samples.stamp + shift)
    return Samples(samples.received + shift, stamp, samples.value)
