"""The service that turns each period's reports into a published plan."""

from .options import RunOptions
from .service import Loop

__all__ = ["Loop", "RunOptions"]
