"""Tests of fit: of the captures, of the tags, and of the fitted model as a whole."""
