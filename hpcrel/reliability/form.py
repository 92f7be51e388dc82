"""FORM, under the short name of its module."""

from hpcrel.reliability.form_sorm.form import DesignPoint, Form, FormEstimate

__all__ = ["DesignPoint", "Form", "FormEstimate"]
