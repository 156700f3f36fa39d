"""Goodness-of-fit tests of the capture histories, of tag loss, and of the model as a whole."""
