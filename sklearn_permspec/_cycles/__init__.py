"""Cycles of any shape. The method is `count_cycles`, in loop.py."""
