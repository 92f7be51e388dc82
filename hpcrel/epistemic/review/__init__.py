"""The look at the data that comes with every fit."""
