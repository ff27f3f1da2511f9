"""What to add to the model next, and whether the test allows it."""
