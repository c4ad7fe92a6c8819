"""The grid in per unit, and the optimal power flow as one sparse problem."""
