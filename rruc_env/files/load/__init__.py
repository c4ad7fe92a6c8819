"""Load tables, from the file to a `Series` in quarter hours."""
