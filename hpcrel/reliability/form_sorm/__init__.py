"""The first- and second-order reliability methods, FORM and SORM."""
