"""Whether a plan may be made from a sample of the measurements: the one place where that is decided."""

from ..cells.table import Cells
from ..measurements.statistics import Statistics
from ..settings import DEFAULT_BIN_DB, Settings
from .model_choice import resolved

#: The most that sampling was seen to put into a cell's IoT. It is `iot_error_db` in the core's options.
SAMPLING_ERROR_DB = 1.5


def sample_would_do(settings: Settings, cells: Cells, bin_db: float | None) -> bool:
    """The per-block model plans right up to its caps, and so does any plan without a cushion."""
    return (
        not settings.exact_counts
        and settings.method == "sl"
        and resolved(settings, cells).model == "throughput"
        and settings.cushion_for(bin_db or DEFAULT_BIN_DB) >= SAMPLING_ERROR_DB
    )


def sample_notes(statistics: Statistics, settings: Settings) -> tuple[list[str], list[str]]:
    """What a plan says of the counts that it was made from: as an assumption, and as a warning."""
    if statistics.counts == "exact":
        return [], []
    said = "interference is estimated from a sample of the neighbour measurements; --exact-counts uses them all"
    warning = (
        "these statistics hold only a sample of the neighbour measurements, but these settings call for exact counts. "
        f"A cell's IoT may be up to {SAMPLING_ERROR_DB:g} dB above its prediction; count the reports again, exactly"
    )
    return [said], [] if sample_would_do(settings, statistics.cells, statistics.bin_db) else [warning]
