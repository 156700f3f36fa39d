"""The warnings of a fit, and the checks behind them."""
