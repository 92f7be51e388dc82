"""`task = "redesign"`: safety margins for a design whose model errs, and which will be tested once.

The method is that of Price, Kim, Haftka, Balesdent, Defoort and Le Riche (2016).
"""

from hpcrel.studies.redesign.task import Redesign

__all__ = ["Redesign"]
