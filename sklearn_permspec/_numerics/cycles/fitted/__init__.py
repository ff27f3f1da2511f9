"""What was found, as plain data, and what it says of any rows."""
