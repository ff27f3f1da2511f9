"""The noise and trend that are not signal, and whitening by them."""
