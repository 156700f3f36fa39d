"""Reading people's files into checked `Histories`, in three steps.

1. `sources` turns a file or a DataFrame into cells of text.
2. `tabulate` and `roles` make a plan, which gives each row and column a role and the evidence.
3. `layouts` builds the histories by that plan, and checks every cell against it.

`read.read` runs the three steps. A comment such as `(history, occasion)` gives an array's axes.
"""
