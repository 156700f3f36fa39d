"""A cube's report: one offline page, with its figures and tables beside it."""
