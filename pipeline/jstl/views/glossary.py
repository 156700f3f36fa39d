"""The explanation of R, R' and corrected that goes with every table or page that names them."""

ANALYSES_EXPLAINED = (
    "An animal that loses all its tags and is tagged again as a new animal is called recycled. "
    "R (a label, not the programming language) is the analysis of every tag history, recycled "
    "animals included. R' is the analysis of only each animal's first history, as a permanent mark "
    "would allow. The corrected analysis removes the bias of recycling using only the data of R."
)
