"""What is stored once the search has ended, and its use on rows."""
