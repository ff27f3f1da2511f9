"""Where a row falls in a cycle, and which periods a record could hold."""
