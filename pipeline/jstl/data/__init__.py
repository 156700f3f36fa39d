"""People's files, to checked `Histories`, in three steps.

`sources` gives the cells as text. `tabulate` and `roles` make a plan, which gives every row and
column a role, with its evidence. `layouts` follows the plan, and holds it against every cell.
"""
