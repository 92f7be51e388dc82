"""From a Problem to values and gradients on batches of points: compiled formulas and black boxes."""
