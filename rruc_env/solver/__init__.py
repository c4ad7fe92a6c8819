"""The interior-point method, Ipopt, and the check of both."""
