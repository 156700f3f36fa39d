"""The figures. Each function takes a Digest or a fit's estimates, and returns a Figure."""
