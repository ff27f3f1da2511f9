"""What the calendar and holidays decide, as columns for each row's date."""
