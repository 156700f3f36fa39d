"""Building the histories by the plan, with a reader for each layout that a table can have."""
