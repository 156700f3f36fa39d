"""Cube, to measures, to tables, figures and the report."""
