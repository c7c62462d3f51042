"""The constants that steer the schedule. Amounts of work are in `Budget.work`'s unit."""

# The quick search takes problems up to this size, for about the time that centring would take.
QUICK_UNKNOWNS, QUICK_ENTRIES, QUICK_NODES = 48, 50_000, 20_000
# With two levels and more unknowns than this, it goes on in batches after so many nodes.
BATCHES_FROM, BEFORE_BATCHES, QUICK_BATCHED_NODES = 20, 200, 80_000
# It leaves a tall problem with more levels than this to the lattice.
QUICK_LEVELS = 64
# A plain problem of up to this many unknowns gets this much of the sphere search before the
# scheduler is set up, unless its time limit is shorter than this.
DIVING_UNKNOWNS, FIRST_DIVE, DIVING_SECONDS = 160, 4e6, 0.05
# The dense search holds several n×n arrays. Beyond this it would take gigabytes, and never end.
MOST_UNKNOWNS = 2048
# From this many unknowns on, a point and a bound should not wait for the first centring,
LARGE = 700
# and the dense search is not begun without the time for this many Newton steps.
FEWEST_STEPS = 3
# If the gap is wide, local search first gets the work of this many of them.
FIRST_STEPS = 20
# With this many unknowns for each equation, the spherical bound is seldom worth a try.
VERY_WIDE = 3
# With no more equations than this, the subset-sum methods do better than any relaxation.
FEW_EQUATIONS, FEWEST_EQUATIONS = 10, 2
# With a cost, and this many unknowns for each equation, a core of them is solved apart.
CORE_WIDTH = 2
# With a positive A, a b that needs no more than this part of the ones keeps the tree small.
SPARING = 0.15
# A is thin if at most this part of it is not zero.
THIN = 0.25
# Under at most FEW_ROWS constraints, elimination goes before the relaxations if the unknowns have
# FEW_NEIGHBOURS on average, or are so many that a linear program would take LONG.
FEW_ROWS, FEW_NEIGHBOURS, LONG = 2, 16, 2000
# Looking for structure costs this much for each entry of a sparse A, and for each pair in a row.
# It is left out if that is more than a LOOKING share of the time left.
LOOK_PER_ENTRY, LOOK_PER_PAIR, LOOKING = 25, 1.5, 0.3
# With this many levels, the box hardly matters, and a reduced basis does better than centring.
MANY_LEVELS = 8
# With this many equations for each of so many unknowns, the paper's point is often proved at once.
TALL, TALL_UNKNOWNS = 1.5, 64
# A factorisation of less work than this is over before any limit could matter.
MOMENT = 5e6
# The heuristic method's work on intervals, without a time limit.
INTERVAL_PATIENCE = 1e9
# Exact arithmetic may take this many times the search's work to improve on a proved point.
CHECKING = 4

# Each turn is charged at least this, for the Python around it.
LEAST_TURN = 50_000
# The dense search ends most problems within this, so the methods for hard ones wait that long.
BRIEFLY = 1.5e7
# A row that suits the problem's structure goes alone for this long, and a linear program for this
# much more for each unknown.
LEAD, LEAD_PER_UNKNOWN = 1e8, 1e5
# Where the subset-sum methods come first, the others wait this long,
SUBSET_SUM_LEAD = 3e8
# and then those get this share against the tree's 1, unless costs or rows hamper them.
SUBSET_SUM_SHARE = 8.0
# Few ones can make the tree tiny. So with over FEWEST_EQUATIONS and under so many unknowns, it has
# this share meanwhile, from BEFORE_GLANCE on.
GLANCED_UNKNOWNS, GLANCE_SHARE, BEFORE_GLANCE = 300, 0.3, 3e7
# Triangle inequalities join a tree that has lasted this long, with this share, at these sizes.
BEFORE_TRIANGLES, TRIANGLE_SHARE, TRIANGLE_UNKNOWNS = 4e8, 12.0, range(100, 401)
# Tabu search has this share at first. It halves once the run has had FADE, and keeps falling.
TABU_SHARE, FADE = 0.3, 2.4e8
# Local search joins in as an equal if the gap is a WIDE part of the objective: after PATIENCE if
# there are MANY unknowns, else after LONG_PATIENCE, since tabu search does nearly as well on few.
WIDE, MANY, PATIENCE, LONG_PATIENCE = 0.3, 128, 5e7, 5e8

# For lists and margins. A problem with structure gets this much of the dense search for each
# unknown and each point wanted before it is solved anew. Any other gets BEFORE_SUBSET_SUM in all.
WORK_PER_SOLVE, BEFORE_SUBSET_SUM = 6e4, 1.2e8
# With more unknowns than this, what its structure has settled is solved anew at once.
TREE_FIRST = 250
# Ties multiply a tree and hardly slow a solve. So after FIRST_TURN, and each time that the search
# has lasted LATER times as long, solving anew is tried for a TURN's share of that.
FIRST_TURN, LATER, TURN = 2.5e8, 3.0, 0.3


def quick_nodes(levels: int) -> int:
    """The quick search's nodes. Each scans all the levels."""
    return QUICK_NODES // max(levels // 4, 1)


def dives_first(m: int, n: int, levels: int) -> bool:
    """Whether no row but the quick search comes before the sphere search, if A has no structure."""
    return levels < MANY_LEVELS and n < VERY_WIDE * m and (n < TALL_UNKNOWNS or m < TALL * n)
