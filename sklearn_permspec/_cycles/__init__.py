"""Selected term cycles, removing them and making features of them."""
