"""Drawing. Each function takes a Digest of one setting, or fits, and gives a Figure."""
