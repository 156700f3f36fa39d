"""Making the plan: deciding the role of each column, and recording the evidence."""
