"""Second room: stamps into a time axis."""
