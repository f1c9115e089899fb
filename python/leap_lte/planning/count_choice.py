"""Whether a plan may be made from a sample of the measurements: the one place where that is decided."""

from ..cells.table import Cells
from ..settings import DEFAULT_BIN_DB, Settings
from .model_choice import resolved

#: The most that sampling was seen to put into a cell's IoT. It is `iot_error_db` in the core's options.
SAMPLING_ERROR_DB = 1.5


def sample_would_do(settings: Settings, cells: Cells, bin_db: float | None, *, has_counters: bool = False) -> bool:
    """The per-block model plans right up to its caps, and so does any plan without a cushion."""
    if has_counters and settings.utilisation is None:
        settings = Settings.of(settings, utilisation=0.5)
    return (
        not settings.exact_counts
        and settings.method == "sl"
        and resolved(settings, cells).model == "throughput"
        and settings.cushion_for(bin_db or DEFAULT_BIN_DB) >= SAMPLING_ERROR_DB
    )
