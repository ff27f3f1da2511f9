"""First room: any container into plain columns and stamps, and back."""
