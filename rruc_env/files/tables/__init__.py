"""Text, spreadsheets and dates as people save them. The readers of grids and of load share these."""
