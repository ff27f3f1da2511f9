"""The budgets and the bar for evidence that all of the mathematics shares."""

# Budgets, in array elements: of any one array of passing use, and of one that is kept.
BATCH_SIZE = 2**19
KEPT_SIZE = 2**16
# A budget, in rows: from here on, time goes to arithmetic rather than to Python.
LONG = 1000
# Budgets for what ends sooner if it converges: a solver, and two fits that take turns.
MAX_STEPS = 50
MAX_ROUNDS = 6
# A budget: more points than a figure can show.
MAX_SHOWN = 400

# Tuned: a gain in deviance or in score beyond what these rough models could be wrong by.
DECISIVE = 10.0
# In standard errors: so far that thousands of sound calls raise no warning.
ALARMING = 5.0
