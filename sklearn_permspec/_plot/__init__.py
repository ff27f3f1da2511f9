"""The Displays. They import matplotlib only when they draw."""
