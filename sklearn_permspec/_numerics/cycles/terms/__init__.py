"""What a series can be made of: blocks of columns with priors, and their solver."""
