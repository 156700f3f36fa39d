"""People's files, to a table of cells, to checked `Histories`."""
