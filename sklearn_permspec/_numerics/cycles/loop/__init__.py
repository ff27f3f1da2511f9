"""How many terms there are: test, add, refit, stop."""
