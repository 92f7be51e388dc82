"""Any task on Kriging metamodels of the model: the `[surrogate]` table."""

from hpcrel.studies.surrogate.settings import Surrogate

__all__ = ["Surrogate"]
