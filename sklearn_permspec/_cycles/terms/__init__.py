"""The model: its terms, their prior, their solver, and the state that holds them."""
