"""Following the plan: a reader for each way in which a table can hold tag histories."""
