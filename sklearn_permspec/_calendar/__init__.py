"""Places in the calendar, and its regressors."""
