"""Simulation studies, and planning a trial."""

from ._power import cace_power, cace_sample_size
from ._study import Study, load_study, run_study, scenario_grid

__all__ = ["Study", "cace_power", "cace_sample_size", "load_study", "run_study", "scenario_grid"]
