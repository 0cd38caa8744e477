"""The tuning constants. They decide how long a search runs and how narrow its gap gets.

Only those under "Floating point" can change what is proved, and only by rounding.

Numba's cache would not notice a change in this file, so compiled functions keep their few constants at the
top of their own modules.
"""

# ---- Work and time

# The work, in the seconds of core/limit.py, that method "auto" spends on the gap that the relaxation leaves.
# Branching can close the gap of up to FEW_ITEMS items, which therefore get LONG_WORK. More items get it only
# while the relative gap exceeds WIDE_GAP, and never for whole orders, whose gap branching hardly narrows.
SHORT_WORK = 0.3
LONG_WORK = 4.0
FEW_ITEMS = 12
WIDE_GAP = 2e-3
# At radius 0 a step takes about half the time that it is charged, so the search gets this multiple.
ZERO_RADIUS_WORK = 2
# The one-item solver does not count its work, so one of its solves is charged as this many array steps.
ONE_ITEM_STEPS = 30
# Under a time limit, the share of the time left that a phase may take. The rest is for:
SEPARATE_TIME = 0.5  # the coupled search, if the budget turns out to bind
RELAXATION_TIME = 0.6  # the rounding
ROUNDING_TIME = 0.3  # the rounded cuts' minimum, and writing them out
BEST_CASE_TIME = 0.8  # the final evaluation
SEARCH_TIME = 0.95  # the comparison of two orders by the regret found
# No inner loop takes more turns. Each has a test of convergence, which normally ends it long before.
MAX_ITERATIONS = 100
# After this many rounds in a row that change nothing, floating point is taken to allow no narrower gap.
MAX_STALLS = 8

# ---- Accuracy of inner solves. A smaller share takes more steps, and leaves more of the gap to the others.

# The relaxation, as a share of the allowed gap. The rounding depends erratically on where it ends: a change
# of 1% here can halve or triple the gap that the rounding leaves.
RELAXATION_ACCURACY = 0.02
# The dual of one box of benchmarks, as a share of the gap that its search aims at.
BOX_ACCURACY = 0.1
# A search that is nested in another, as a share of the outer one's accuracy.
NESTED_ACCURACY = 1 / 3
# One item's subproblem in its own ball: relative to its value, as a share of ``tol``; and for values near
# zero, all items together, as a share of the gap that is allowed at zero.
ITEM_RELATIVE_ACCURACY = 1e-3
ITEM_ACCURACY = 1e-2
# The least expected loss, relative to its size. It is far below any ``tol``, because orders that differ
# visibly can be close in value.
BEST_CASE_ACCURACY = 1e-10

# ---- The search for a multiplier (dual.py)

# Until the minimum is bracketed, the multiplier changes by a factor that is cubed after each step, up to
# MAX_FACTOR. The first factor is small, because most searches start from a neighbour's multipliers. It is
# larger after a mere guess of the multiplier's size, which the next step doubles.
FIRST_FACTOR = 1.1
FACTOR_AFTER_GUESS = 1.26
MAX_FACTOR = 1e6
# Beyond this ratio, a bracket is bisected on a logarithmic scale, and a shrinking multiplier jumps to 0.
WIDE_RATIO = 100

# ---- Rounding (rounding.py)

# Each cut takes at least one of these parts of the probability that is left. A large part ends the list
# sooner, and a small one leaves more items free to balance the constraints. For 40 to 1,000 items, 0.25
# alone narrowed the gap by up to a half, but took 14% to 43% more cuts, each of which costs time and memory.
LEAST_PARTS = 0.5, 0.35, 0.25, 0.15
# For p = 1 a cut gives the ball to one of many items, so each of them has only a small part.
RARE_PARTS = 1e-2, 1e-4
# No smaller part is tried once the squared imbalance, times the probability that is left, is below this.
SMALL_IMBALANCE = 1e-6
# The list ends when this probability is left. The lower bound loses about that share.
NEGLIGIBLE_PROBABILITY = 2e-5
# If a cut's quick repair costs the mixture more than this share of the bound, the dual is minimized anew.
COSTLY_REPAIR = 5e-4
# The cuts that are rounded for given orders, of which only the best one counts.
ROOT_CUTS = 3
# The numbers in all the distributions of one answer, at 8 bytes each.
MAX_NUMBERS = 6e7

# ---- Cutting planes over the orders (minimax.py, master.py, branching.py)

# Two levels, as shares of the gap above the lower bound. The master seeks orders at which all cuts are below
# LEVEL, and branch and bound tries to prove that their regret is below TARGET. The further apart they are,
# the less accurately each has to work, and the less one round narrows the gap.
LEVEL = 0.3
TARGET = 0.6
# Branch and bound returns to the master with at most this many cuts. More cuts save linear programs.
CUTS_PER_ROUND = 5
# The master keeps this many cuts, and so many more for each item. More make its linear program slower.
KEPT_CUTS = 60
KEPT_CUTS_PER_ITEM = 4
# The earlier points that the master's grid keeps. More points interpolate better, with more variables.
GRID_POINTS = 8
# Where the bounds stay apart, the latest trial orders and RIVALS before them compete with those of the least
# upper bound. Two are searched anew, each with this share of the work, so a solve gets up to 30% longer.
RIVALS = 20
COMPARISON_WORK = 0.15
# In the choice of the item to branch on, a fractional benchmark costs this share of the item's slopes, so
# that it is branched on even where the budget is slack.
FRACTION_COST = 1e-3

# ---- Floating point

# The relative rounding error of a sum. It must not forbid whole orders that meet the budget exactly.
ROUNDING = 1e-13
# Probabilities this close count as equal, as they do for one item.
TIE = 1e-12
# The share of the loss scale that a tie may hide. It is far below any tolerance.
NEGLIGIBLE_GAIN = 1e-8
# Multipliers this close in ratio, or probabilities this close to a sum of weights, are not told apart.
RESOLUTION = 1e-14
# An order this close to a whole number is that number.
NEARLY_WHOLE = 1e-9
# For p = 1 the worst expected loss may need vanishing mass that runs far out. This much is set aside for it,
# and a demand whose room to move is more than its reciprocal, in radii, counts as unbounded.
ESCAPING_MASS = 1e-9
# A benchmark this many times the demand, the radius and the order stands in for an infinite one.
FAR = 1e18
# The relative error of a few operations, on terms that then cancel.
CANCELLATION = 1e-15
# A positive stand-in for 0, where a radius, a speed or a multiplier must not vanish.
TINY = 1e-60
