"""The explorer: one offline page on which the reader chooses what to plot."""
