"""Thin commands. They import the rest only when they run, so that --help answers at once."""
