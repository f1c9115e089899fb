"""Simulated cells and measurement reports."""

from .city import generated_city, site_table_city
from .drop import Simulation, simulate
from .loss_map import LossMap

__all__ = ["LossMap", "Simulation", "generated_city", "simulate", "site_table_city"]
