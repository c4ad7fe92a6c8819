"""Grids and their units, in every format that is read or written."""
