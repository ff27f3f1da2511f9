"""The budgets and the bars for evidence that all of the mathematics shares."""

# Budgets, in array elements: of any one array of passing use, and of one in the cache.
BATCH_SIZE = 2**19
CACHE_SIZE = 2**15
# A budget, in rows: from here on, time goes to arithmetic rather than to Python.
LONG = 1000
# Budgets for what ends sooner if it converges: a solver, and two fits that take turns.
MAX_STEPS = 50
MAX_ROUNDS = 8
# A budget: more points than a figure can show.
MAX_SHOWN = 400

# Tuned: the rows that estimate a level or a size well enough to give it a number.
ENOUGH_ROWS = 12
PARAMETER_COST = 2.0  # A fact, in deviance: Akaike's penalty of one more number.
# Tuned, in deviance or in score: beyond what these rough models could be wrong by.
DECISIVE = 10.0
# Tuned, in deviance a row: the same in a long record, where any flaw buys likelihood.
IN_EARNEST = 0.1
# A bound, in standard errors: so far that thousands of sound calls raise no warning.
ALARMING = 5.0
