"""Reading tables, times and parameters, and returning frames."""
