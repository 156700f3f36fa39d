"""People's files, to checked tag histories, to counts and a fit."""
