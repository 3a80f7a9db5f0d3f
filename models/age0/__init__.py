"""The age-0 chain (Dzul 2021, chapter 3): catch, outmigration, residency and recruitment, and what joins them."""

from .chain import run
from .conversions import outmigration_data, recruitment_data, residency_data
from .simulators.study import Study, simulate

__all__ = ["Study", "outmigration_data", "recruitment_data", "residency_data", "run", "simulate"]
