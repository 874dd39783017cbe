"""The public API for adapters that also run their simulator."""

from em_sparse.simulation.contract import Driven, Model, Simulator, Touching, port_loads, terminated_waves
from em_sparse.simulation.job import Job
from em_sparse.simulation.sampling import Sampling

__all__ = ["Driven", "Job", "Model", "Sampling", "Simulator", "Touching", "port_loads", "terminated_waves"]
