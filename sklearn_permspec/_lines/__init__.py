"""Is there a line in correlated noise? Start at `weigh_lines`, in evidence.py."""
