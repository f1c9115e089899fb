"""Individual reports for the simulator, in bounded memory."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..cells.table import Cells
from ..errors import InputError
from ..measurements.counting import visit_files
from ..measurements.readers.counters import IngestCounters
from ..measurements.readers.report_reader import ReportReader
from ..measurements.readers.reports import Reports, starts
from ..measurements.sources import RawSource, ReportSource, list_sources, raw_source
from ..tables.archives import Member
from ..tables.batches import Table
from ..tables.mapping import Mapping, MappingSource

#: About 100 MB in the simulator.
MOST_REPORTS = 1_000_000
#: However many cells there are, each keeps this many.
_LEAST_PER_CELL = 50


def raw_sources(reports: ReportSource) -> list[RawSource]:
    sources = []
    for source in list_sources(reports):
        if (raw := raw_source(source)) is None:
            raise InputError(
                f"{source if isinstance(source, Path) else 'the statistics'}: simulating uploads needs individual "
                "reports, and statistics hold only histograms; "
                "give the files that they were counted from"
            )
        sources.append(raw)
    return sources


def _joined(parts: Iterable[Reports]) -> Reports:
    parts = list(parts)
    return Reports(
        np.concatenate([part.serving for part in parts]),
        np.concatenate([part.serving_loss_db for part in parts]),
        starts(np.concatenate([np.diff(part.neighbour_start) for part in parts])),
        np.concatenate([part.neighbour for part in parts]),
        np.concatenate([part.neighbour_loss_db for part in parts]),
    )


class _Reservoir:
    """A uniform sample of each cell's reports: those with the lowest random keys."""

    def __init__(self, cell_count: int, most: int, rng: np.random.Generator) -> None:
        self.cell_count, self.most, self.rng = cell_count, most, rng
        self.parts: list[Reports] = []
        self.keys: list[np.ndarray] = []
        self.held = 0

    def add(self, reports: Reports, keys: np.ndarray | None = None) -> None:
        self.parts.append(reports)
        self.keys.append(self.rng.random(len(reports)) if keys is None else keys)
        self.held += len(reports)
        if self.held > 2 * max(self.most, _LEAST_PER_CELL * self.cell_count):
            self.thin()

    def thin(self) -> Reports:
        reports, keys = _joined(self.parts), np.concatenate(self.keys)
        if len(reports) > self.most:
            counts, order = np.bincount(reports.serving), np.argsort(reports.serving + keys)
            keep = np.empty(len(keys), bool)
            rank = np.arange(len(keys)) - np.repeat(np.cumsum(counts) - counts, counts)
            keep[order] = rank < max(self.most // int(np.count_nonzero(counts)), _LEAST_PER_CELL)
            reports, keys = reports.subset(keep), keys[keep]
        self.parts, self.keys, self.held = [reports], [keys], len(reports)
        return reports


def sample_reports(
    reports: ReportSource, cells: Cells, mapping: MappingSource = None, seed: int = 0, most: int = MOST_REPORTS
) -> Reports:
    """All usable reports, or past `most`, a random sample of each cell's. Like `ingest`, it skips a bad file whole."""
    reader, rng = ReportReader(cells, Mapping.of(mapping).reports), np.random.default_rng(seed)
    sample = _Reservoir(len(cells), most, rng)

    def read(file: Member | Table) -> IngestCounters:
        counters, own = IngestCounters(), _Reservoir(len(cells), most, rng)
        for batch in reader.read(file, counters):
            own.add(batch)
        for part, keys in zip(own.parts, own.keys, strict=True):
            sample.add(part, keys)
        return counters

    for source in raw_sources(reports):
        visit_files(source, read, strict=False)
    if not sample.held:
        raise InputError("there are no usable reports to simulate uploads from")
    return sample.thin()
