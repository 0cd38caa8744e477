"""The constants of the search. They decide its speed and the width of its bounds, never their validity.

Most were found by trial on the problems of ``make benchmark``, and the search is not sensitive to their last
digit. Its path is, though: a small change may move the time of one solve by a third, either way. So judge a
change on many problems. Lengths and losses are in scaled units, and work is in the predicted seconds of
``core.limit``.
"""

# --- Which search runs ---

# Beyond this many dimensions, branching rarely closes the gap within the limit, and the search becomes a
# multistart. For p = 2 the compiled bounds reach one dimension further.
MAX_DIMENSION, MAX_DIMENSION_AT_P_2 = 3, 4
# The same for conic programs, in samples * pieces * 4^dimension.
MAX_CONIC_SIZE = 8000
# There is no branching at all from a box of more dimensions, or from a first cell of more vertices. The first
# few steps would take the whole limit.
MAX_BOX_DIMENSION, MAX_FIRST_VERTICES = 11, 8000

# --- The limit of method="auto" ---

# A search that can close its gap may take long. A multistart gains little from more work.
MAX_WORK, MAX_MULTISTART_WORK = 50.0, 9.0
# Its first local search may take this multiple of that, and more in proportion beyond this many variables or
# pieces, with which its steps grow. Branching then still gets this share.
FIRST_SEARCH_WORK, FIRST_SEARCH_VARIABLES, FIRST_SEARCH_PIECES, LEAST_BRANCHING_SHARE = 1.2, 40, 140, 0.3
# The former also ends after the work of MAX_STEPS cells, which matters for small problems. It gives up after
# MIN_STEPS if its gap, falling like 1 / steps, would need more than HOPELESS_STEPS to close.
MAX_STEPS, MIN_STEPS, HOPELESS_STEPS = 8e4, 4e3, 2.4e6
# In counting work, the nested regret's quickselect and the simplex method go over their entries this often.
PASSES_OF_A_QUANTILE, PASSES_OF_THE_SIMPLEX = 3, 4

# --- How a limit on work or time is shared ---

# Local search raises the lower bound, and branching lowers the upper one. Local search may use the first
# LOCAL_SHARE, and EXTRA_LOCAL_SHARE for each later decision.
LOCAL_SHARE, EXTRA_LOCAL_SHARE = 0.4, 0.1
# A multistart's branching does less for its bounds, so its first local search may use this share of the time.
FIRST_SEARCH_SHARE = 0.6
# A new decision needs a new tree, so no tree is abandoned after LAST_DECISION. Branching ends at LAST_STEP
# if its best benchmark still has to become a cut.
LAST_DECISION, LAST_STEP = 0.55, 0.97
# Guards against endless loops.
MAX_DECISIONS, MAX_LOCAL_ROUNDS = 200, 100

# --- Errors of inner solves, as shares of the allowed gap. Larger ones save time, but use up that gap ---

# The first three must sum to less than 1. A tree that does not close then holds a benchmark whose cut is
# added.
BRANCHING_ERROR = 0.25  # of h and H in branch and bound
MODEL_ERROR = 0.1  # of h in local search, and of the master's minimum
MIN_VIOLATION = 0.3  # no cuts are added unless one lies this far above the lower bound
# In a multistart the gap stays wide, so the last two go by a share of that gap instead. It is capped by a
# share of the lower bound, which users read to two digits.
RISE_OF_GAP, RISE_OF_BOUND = 0.05, 0.015
# An evaluation solves for its final distribution once more, and so aims a little below the allowed gap.
FINAL_ERROR, EVALUATION_AIM = 0.02, 0.9
# Early decisions are soon cut off, so local search and the master may also err by this share of the latest
# cut's violation. In local search that saves about a sixth of the time for two items.
EARLY_ERROR = 0.03
# A cell far above the incumbent stays open anyway, so its bound may err by this share of that distance.
CELL_ERROR = 0.1
# What the oracles can resolve: rounding, and the tolerance of an interior-point solver.
COMPILED_RESOLUTION, CONIC_RESOLUTION = 1e-12, 2e-7
# A cut may exceed the upper bound by this much, through rounding. More is an error.
MAX_CROSSING = 1e-7

# --- When a tree is abandoned ---

# A benchmark must exceed the lower bound by this share of the allowed gap, and by RESTART_SHARE of the tree's
# open gap. Lower values give better decisions, and throw away more trees.
RESTART_VIOLATION, RESTART_SHARE = 0.6, 0.04
# The latter grows by this times the square of the share of the limit that the tree has taken. Without that,
# late restarts left ten assets at small radii with gaps up to twice as wide.
RESTART_PENALTY = 2.0
# A multistart's tree pauses for local search after this work, and whenever its work has grown by this factor.
# That finds such benchmarks sooner, for a bounded share of the work.
FIRST_PAUSE, PAUSE_GROWTH = 0.1, 3
# While evaluating, the incumbent's distribution is built whenever its value has grown by this factor. That is
# the most that a deadline can cost the lower bound.
MAX_LAG = 1.02

# --- The decision that is returned ---

# Within this share of the lower bound, regrets that were found count as equal, and the upper bound decides.
# A smaller difference may only show that one decision was searched for longer.
EQUAL_REGRETS = 0.02

# --- Branching ---

# h is solved this share of the way from a cell's center to its peak. On the boundary, where the peak often
# lies, the multipliers tend to be degenerate.
PEAK_WEIGHT = 0.95
# A cell stays whole while each new row removes this share of its distance to the incumbent. A higher share
# gives more and smaller cells.
MIN_FALL = 0.15
# Finding the edges is quadratic in the vertices, so a larger cell is not split. It gets rows while they help.
MAX_SPLIT_VERTICES, MIN_FALL_WITHOUT_SPLIT = 40_000, 1e-3
# A cell keeps this many rows, and one more for every two variables. More make its matrix game slower.
KEPT_ROWS = 6
# The weight of a cell's width in the choice of an axis. It decides only where the peak is at a vertex.
WIDTH_WEIGHT = 0.02
# Rounding leaves nothing to gain from splitting a width below this.
MIN_SPLIT = 1e-11
# In a portfolio the tail may move along any asset, so each asset's own size of returns is pooled with the
# mean size, which gets this weight in a geometric mean.
ASSET_POOLING = 0.6
# A sample whose slopes differ by OUTLIER_FACTOR times the TYPICAL_QUANTILE would decide every split. Up to
# MAX_OUTLIERS such samples are tested cell by cell instead.
OUTLIER_FACTOR, TYPICAL_QUANTILE, MAX_OUTLIERS = 1e3, 0.3, 100
# The best benchmarks of a tree, from which ascents start.
KEPT_CANDIDATES = 200

# --- Local search ---

# The solves of h in one ascent. A quasi-Newton method needs a few for each variable.
ASCENT_SOLVES, ASCENT_SOLVES_PER_VARIABLE = 4, 2
# A multistart tries at least this many corners, at these fractions of the way from the decision.
MIN_CORNERS, START_FRACTIONS = 40, (0.1, 0.4, 1.0)
# How far apart starts must be (see ``distinct``): those of a multistart, a tree's candidates, and the
# benchmarks of cuts. Closer starts tend to end at the same point, but those of cuts are all needed.
START_SEPARATION, CANDIDATE_SEPARATION, CUT_SEPARATION = 0.5, 0.3, 0.05
# A multistart ascends from d + 2 starts, since a minimum of the model rests on d + 1 cuts, but within these.
MIN_ASCENTS, MAX_ASCENTS = 12, 32
# New starts are tried once the known ones exceed the lower bound by less than this share of it. The search
# ends when that has found no new cut this often in a row.
EXPLORATION_GAP, FRUITLESS_MULTISTARTS = 0.03, 2
# None is tried after this share of a local search's limit, so that the decision can still follow its cuts.
LAST_EXPLORATION = 0.7
# SLSQP's work grows with the cube of the variables. Beyond this many, alternation gets further in that time.
# It takes at most CLIMB_ROUNDS.
MAX_GRADIENT_VARIABLES, CLIMB_ROUNDS = 35, 6
# With more than MANY_PIECES, a solve takes only the NEAR_PIECES highest ones at each earlier atom. For 64 to
# 256 pieces that loses under 1%, and takes a tenth of the time.
MANY_PIECES, NEAR_PIECES = 16, 4
# An inactive cut may become active again, but slows every round of the master.
INACTIVE_CUTS_PER_VARIABLE = 6

# --- Unbounded or very wide decision sets ---

# A wider region costs digits and time, so ``certified_box`` tries to shrink it.
MAX_REGION_WIDTH = 1e4
# The boxes that it tries. A small one gives a quick search, and a large one is easier to certify.
BOX_HALF_WIDTHS = (4.0, 30.0, 250.0, 2000.0)
# The limit for each box, in solves and in work, and the accuracy. A failure only means a larger box.
BOX_MAX_STEPS, BOX_MAX_WORK, BOX_ACCURACY = 1000, 10.0, 1e-4

# --- The kernels' units. Widths are those of the support along an axis, in radii ---

# Below this width, the vertex bounds treat an axis apart: see ``general._fill_sizes``.
NARROW_WIDTH = 3e-2
# The active-set method computes moves from mu, whose digits do not reach into a narrower axis.
MIN_QUADRATIC_WIDTH = 1e-3
# A narrower axis is stretched to this width. That overstates its transport, by less in a larger norm.
MIN_WIDTH, MIN_WIDTH_FROM_NORM_2 = 1e-5, 1e-4
# Mass that would run to infinity stops at ``core.repair.HORIZON``, plus this many spreads of the samples.
HORIZON_IN_SPREADS = 1e5
# A warm start for lam is raised to this share of the cold one, since the way up from near 0 is long.
MIN_WARM_START = 1e-4
# Below this share of its sample's mass, an atom is left by rounding.
NEGLIGIBLE_MASS = 1e-15

# --- Threads ---

# A job with less work spends most of its time in the interpreter, where threads take turns.
THREAD_WORK, MAX_THREADS = 6e-4, 8
# A batch takes this share of the open cells. Larger ones feed more threads, and stray from best-first order.
BATCH_SHARE, MAX_BATCH, MAX_BATCH_BYTES = 0.25, 16, 1e7
# Ascents run this many at a time, and the limit is checked between batches.
ASCENT_BATCH = 4

# --- Memory ---

# The entries in the arrays of all threads. Only a problem with many samples may have more, in one thread.
MAX_ENTRIES, MAX_ENTRIES_PER_SAMPLE = 3e7, 200
# CVXPY and its solver take about this many times the memory of the kernels.
CONIC_MEMORY_FACTOR = 100
# A larger program for one cell takes seconds to build, which no deadline can interrupt.
MAX_CONIC_ENTRIES = 1e6
# There is one program for each number of vertices.
CACHED_PROGRAMS = 12
# The entries in the worst cases of one local search, and in the inactive cuts.
MAX_KEPT_ENTRIES = 2e7
# When the open cells fill MAX_TREE_BYTES, they are shrunk to SAVED_SHARE of it. Beside its arrays, a node or
# a polytope takes about NODE_BYTES in Python objects.
MAX_TREE_BYTES, SAVED_SHARE, NODE_BYTES = 6e8, 0.75, 1000
