"""The case, what changes with time, and the market's settings. Every other layer builds on these."""
