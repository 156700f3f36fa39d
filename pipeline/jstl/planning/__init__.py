"""Planning a study: the bias and precision to expect, from large-sample theory or by simulation.

Three analyses recur here. R (not the language) fits every tag history, including those of recycled
animals, which lost all their tags and were tagged as new. R' fits only each animal's first history.
The corrected analysis is R with the recycling bias removed.
"""
