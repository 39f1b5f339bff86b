"""Text, tables, plots and the brief."""
