"""A regression on any variables: a tree of cells, each with its own quadratic.

A contract's state may hold flags, counts and averages, and nothing says in advance where its value
bends. So the paths are split by each flag, and then wherever a quadratic leaves most unexplained.
Further columns multiply a term by an innovation of mean 0. Their coefficients are hedges, and they
take most of the noise from the fit.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN
from libc.string cimport memcpy, memset

from mccore.buffers cimport doubles
from mccore.exercise.normal_equations cimport MOST, add_products, dot, solve
from mccore.special.elementary cimport clamp
from mccore.tile cimport TILE

cdef enum:
    CURVED = 5  # features, at most, whose products are columns
    SLOPED = 3  # features, at most, in which a hedge is linear
    FEW_HEDGES = 8  # with more, each is a constant in its cell
    MAIN_FLAGS = 3  # the last flags, on which a split may leave a small cell
    CUTS = 9  # the thresholds that are tried for each feature
    DEEPEST = 24  # the most splits above any leaf

MOST_FEATURES, MOST_HEDGES = 40, 40
# Paths for each column: the least for a cell to fit it, the least in a cell that a split makes, and
# the first sample in which a split is sought.
cdef Py_ssize_t LEAST = 8, LEAST_IN_A_SPLIT = 16, SAMPLE = 200
cdef double SIGNIFICANT = 16  # the fall in the squared residuals, in variances, that earns a split
cdef double QUIET = 0.03  # an error in the fitted values, as a share of their spread, that is small
cdef double EXACT = 1e-6  # residuals under this share of the target are only rounding
QUANTILES = np.array([2, 4, 8, 16, 32, 48, 56, 60, 62])  # of 64 paths, where the thresholds lie


cdef Layout layout_of(Py_ssize_t numbers, Py_ssize_t flags, Py_ssize_t hedges) except *:
    cdef Py_ssize_t features = numbers + flags, curved = min(numbers, <Py_ssize_t>CURVED)
    cdef Py_ssize_t terms = 1 + (min(numbers, <Py_ssize_t>SLOPED) if hedges <= FEW_HEDGES else 0)
    cdef Py_ssize_t value_columns = 1 + features + curved * (curved + 1) // 2
    if min(numbers, flags, hedges) < 0 or features > MOST_FEATURES or hedges > MOST_HEDGES:
        raise ValueError(f"cannot regress on {features} features and {hedges} hedges")
    return Layout(
        features, numbers, curved, hedges, terms, value_columns, value_columns + hedges * terms
    )


cdef inline void fill_terms(
    const Layout* layout, const double* leaf, const double* x, Py_ssize_t stride, double* out
) noexcept nogil:
    """Fill one path's terms: 1, its features, and the products of the curved ones.

    A leaf starts with each feature's centre and scale. Beyond its own paths, it extends flat.
    """
    cdef Py_ssize_t a, b, at = 1 + layout.features
    out[0] = 1
    for a in range(layout.features):
        out[1 + a] = clamp((x[a * stride] - leaf[2 * a]) * leaf[2 * a + 1], -1, 1)
    for a in range(1, layout.curved + 1):
        for b in range(1, a + 1):
            out[at] = out[a] * out[b]
            at += 1


@cython.final
cdef class RegressionTree:
    """A fitted regression, which `fit_tree` makes. A cell that had no path predicts NaN."""

    def __cinit__(self, numbers, flags, hedges, branches, leaves, Py_ssize_t depth):
        self.arguments = numbers, flags, hedges, branches, leaves, depth
        self.layout, self.depth = layout_of(numbers, flags, hedges), depth
        self.features, self.hedges = self.layout.features, hedges
        self.branches = <Branch*>doubles(branches, 4 * len(branches))
        self.leaves = doubles(leaves, len(leaves) * (2 * self.features + self.layout.columns))

    def __reduce__(self):
        return RegressionTree, self.arguments

    def evaluate(self, features, wanted):
        """Return the values, and a row of holdings for each hedge, where `wanted` is not 0."""
        cdef Py_ssize_t start, paths = len(wanted)
        values, holdings = np.full(paths, NAN), np.zeros((self.hedges, paths))
        cdef const double* x = doubles(features, self.features * paths)
        cdef const double* flags = doubles(wanted, paths)
        cdef double* value = doubles(values, paths)
        cdef double* holding = doubles(holdings, holdings.size)
        for start in range(0, paths, TILE):
            self.predict(
                x + start, paths, flags + start, min(paths - start, <Py_ssize_t>TILE),
                value + start, holding + start,
            )
        return values, holdings

    cdef void predict(
        self, const double* features, Py_ssize_t stride, const double* wanted, Py_ssize_t n,
        double* values, double* holdings,
    ) noexcept nogil:
        """The lanes descend in step, so no branch of the code depends on a value."""
        cdef int lanes[TILE]
        cdef int reached[TILE]
        cdef double terms[MOST]
        cdef const Layout* layout = &self.layout
        cdef const Branch* branch
        cdef const double* leaf
        cdef Py_ssize_t i, _level, hedge, count = 0, width = 2 * layout.features + layout.columns
        for i in range(n):
            lanes[count], reached[count] = <int>i, 0
            count += wanted[i] != 0
        for _level in range(self.depth):
            for i in range(count):
                branch = self.branches + reached[i]
                reached[i] = <int>branch.first + (
                    features[<Py_ssize_t>branch.feature * stride + lanes[i]] > branch.threshold
                )
        for i in range(count):
            leaf = self.leaves + <Py_ssize_t>self.branches[reached[i]].leaf * width
            fill_terms(layout, leaf, features + lanes[i], stride, terms)
            leaf += 2 * layout.features
            values[lanes[i]] = dot(leaf, terms, layout.value_columns)
            leaf += layout.value_columns
            for hedge in range(layout.hedges):
                holdings[hedge * stride + lanes[i]] = dot(
                    leaf + hedge * layout.hedge_terms, terms, layout.hedge_terms
                )


def fit_tree(records, Py_ssize_t numbers, Py_ssize_t flags):
    """Regress the last column of `records`, whose rows are paths in a random order, and reorder it.

    A row holds so many `numbers`, then so many `flags`, then any innovations, and then the target.
    A flag is any variable with two values.
    """
    cdef Py_ssize_t hedges = records.shape[1] - numbers - flags - 1, depth = 0
    cdef Grower grower = Grower(records, numbers, flags, hedges)
    branches, leaves, cells = [], [], [(0, len(records), 0)]
    for at, (start, stop, level) in enumerate(cells):  # which grows, breadth first
        leaf = np.zeros(2 * grower.layout.features + grower.layout.columns)
        grower.start, grower.size = grower.records + <Py_ssize_t>start * grower.width, stop - start
        split = grower.split_on_flag() or grower.fit(leaf, level)
        if split and level < DEEPEST:
            middle = start + grower.partition(split[0], split[1])
            branches.append((*split, len(cells), -1))
            cells += [(start, middle, level + 1), (middle, stop, level + 1)]
        else:
            if split:
                grower.fit_sample(leaf, grower.size)
            branches.append((0, INFINITY, at, len(leaves)))
            leaves.append(leaf)
            depth = level
    return RegressionTree(numbers, flags, hedges, np.array(branches), np.array(leaves), depth)


@cython.final
cdef class Grower:
    """Fits and splits one cell at a time: the `size` records from `start`."""

    cdef Layout layout
    cdef double* records
    cdef double* start
    cdef double* sums
    cdef double* residuals
    cdef Py_ssize_t size, width, side
    cdef double signal  # the largest variance of the fitted values in any cell so far
    cdef double noise  # the last fit's variance of one fitted value, times its paths
    cdef list halves  # the median splits of the last fit
    cdef object storage

    def __cinit__(self, records, Py_ssize_t numbers, Py_ssize_t flags, Py_ssize_t hedges):
        self.layout, self.width = layout_of(numbers, flags, hedges), records.shape[1]
        self.side = (self.layout.columns + 4) & ~3
        self.storage = records, np.empty(self.side ** 2 + len(records))
        self.records = doubles(records, records.size)
        self.sums = doubles(self.storage[1], self.storage[1].size)
        self.residuals = self.sums + self.side ** 2

    cdef object split_on_flag(self):
        """The last flag that leaves enough paths on each side, with its threshold, or None.

        Only the last few may leave a small cell, as many such splits would leave nothing but noise.
        """
        cdef Py_ssize_t flag, i, count, least = 2 * LEAST
        cdef double low, high
        for flag in range(self.layout.features - 1, self.layout.numbers - 1, -1):
            if flag < self.layout.features - MAIN_FLAGS:
                least = LEAST_IN_A_SPLIT * self.layout.columns
            count, low, high = 0, INFINITY, -INFINITY
            for i in range(self.size):
                low = min(low, self.start[i * self.width + flag])
                high = max(high, self.start[i * self.width + flag])
            for i in range(self.size if low < high else 0):
                count += self.start[i * self.width + flag] > (low + high) / 2
            if min(count, self.size - count) >= least:
                return flag, (low + high) / 2
        return None

    cdef object fit(self, object leaf, Py_ssize_t level):
        """Return the (feature, threshold) of a split, or else fill a leaf from the whole cell.

        A small sample finds a plain split quickly. A faint one needs more paths, unless there
        is so little noise that halving the cell, by each feature in turn, can do no harm.
        """
        cdef Py_ssize_t n = SAMPLE * self.layout.columns
        split = self.fit_sample(leaf, min(n, self.size))
        while not split and n < self.size:
            if self.halves and self.noise < QUIET ** 2 * self.signal * self.size:
                return self.halves[level % len(self.halves)]
            n *= 4
            split = self.fit_sample(leaf, min(n, self.size))
        return split

    cdef object fit_sample(self, object result, Py_ssize_t n):
        """Fill a leaf from the cell's first n paths, and return any split that they call for."""
        cdef const Layout* layout = &self.layout
        cdef double* leaf = doubles(result, result.size)
        cdef double* coefficients = leaf + 2 * layout.features
        cdef double row[MOST]
        cdef double value, squares
        cdef Line values = Line(0, 0, 0, 0, 0)
        self.halves = []
        cdef Py_ssize_t i
        if n == 0:
            coefficients[0] = NAN
            return None
        self.scale(leaf, n)
        memset(self.sums, 0, self.side * self.side * sizeof(double))
        memset(row, 0, sizeof(row))
        for i in range(n):
            self.fill_columns(leaf, i, row)
            add_products(row, layout.columns + 1, self.side, self.sums)
        solve(self.sums, self.side, layout.columns, layout.value_columns, LEAST, coefficients)
        if n < 2 * LEAST_IN_A_SPLIT * layout.columns:
            return None
        for i in range(n):
            self.fill_columns(leaf, i, row)
            self.residuals[i] = row[layout.columns] - dot(row, coefficients, layout.columns)
            value = dot(row, coefficients, layout.value_columns)
            add(&values, Line(1, value, value * value, 0, 0), 1)
        squares = dot(self.residuals, self.residuals, n)
        self.signal = max(self.signal, values.xx / n - (values.x / n) ** 2)
        self.noise = squares / n * layout.value_columns
        return self.best_split(leaf, n) if squares > EXACT ** 2 * values.xx else None

    cdef void scale(self, double* leaf, Py_ssize_t n) noexcept:
        cdef double low, high, x
        cdef Py_ssize_t feature, i
        for feature in range(self.layout.features):
            low, high = INFINITY, -INFINITY
            for i in range(n):
                x = self.start[i * self.width + feature]
                low, high = min(low, x), max(high, x)
            x = high - low  # which may be no more than rounding
            leaf[2 * feature] = (low + high) / 2
            leaf[2 * feature + 1] = 2 / x if x > 1e-12 * max(high, -low) + 1e-300 else 0

    cdef inline void fill_columns(self, const double* leaf, Py_ssize_t i, double* row) noexcept:
        """Fill one path's columns, and after them its target."""
        cdef const Layout* layout = &self.layout
        cdef const double* record = self.start + i * self.width
        cdef Py_ssize_t hedge, term, at = layout.value_columns
        fill_terms(layout, leaf, record, 1, row)
        for hedge in range(layout.hedges):
            for term in range(layout.hedge_terms):
                row[at] = row[term] * record[layout.features + hedge]
                at += 1
        row[at] = record[self.width - 1]

    cdef object best_split(self, const double* leaf, Py_ssize_t n):
        """Choose the cut with which a line on each side explains most of the residuals."""
        cdef double cuts[CUTS]
        cdef Line bins[CUTS + 1]
        cdef Line below, whole
        cdef double most = SIGNIFICANT * dot(self.residuals, self.residuals, n) / n, gain, x
        cdef double least = LEAST_IN_A_SPLIT * self.layout.columns
        cdef Py_ssize_t feature, i, cut, passed
        best = None
        for feature in range(self.layout.numbers):
            if not leaf[2 * feature + 1]:
                continue
            self.fill_cuts(feature, cuts)
            memset(bins, 0, sizeof(bins))
            for i in range(n):
                x, passed = self.start[i * self.width + feature], 0
                for cut in range(CUTS):
                    passed += x > cuts[cut]
                x = (x - leaf[2 * feature]) * leaf[2 * feature + 1]
                add(&bins[passed], Line(1, x, x * x, self.residuals[i], x * self.residuals[i]), 1)
            below = whole = Line(0, 0, 0, 0, 0)
            for cut in range(CUTS + 1):
                add(&whole, bins[cut], 1)
            for cut in range(CUTS):
                add(&below, bins[cut], 1)
                add(&whole, bins[cut], -1)
                if min(below.count, whole.count) < least:
                    continue
                gain = explained(below) + explained(whole)
                if gain > most:
                    most, best = gain, (feature, cuts[cut])
                if cut == CUTS // 2:
                    self.halves.append((feature, cuts[cut]))
        return best

    cdef void fill_cuts(self, Py_ssize_t feature, double* cuts) except *:
        """Place each threshold midway between two values, so that rounding moves none across it."""
        sample = np.empty(64)
        cdef double* x = doubles(sample, 64)
        cdef Py_ssize_t i, cut
        for i in range(64):
            x[i] = self.start[i % self.size * self.width + feature]
        sample.sort()
        for cut in range(CUTS):
            i = QUANTILES[cut]
            while i < 63 and x[i] == x[i - 1]:
                i += 1
            cuts[cut] = (x[i - 1] + x[i]) / 2

    cdef Py_ssize_t partition(self, Py_ssize_t feature, double threshold) noexcept:
        """Move the records that are at most the threshold to the front, and return their count."""
        cdef double record[MOST]
        cdef size_t size = self.width * sizeof(double)
        cdef Py_ssize_t low = 0, high = self.size - 1
        while low <= high:
            if self.start[low * self.width + feature] <= threshold:
                low += 1
            elif self.start[high * self.width + feature] > threshold:
                high -= 1
            else:
                memcpy(record, self.start + low * self.width, size)
                memcpy(self.start + low * self.width, self.start + high * self.width, size)
                memcpy(self.start + high * self.width, record, size)
                low, high = low + 1, high - 1
        return low


cdef struct Line:
    # The sums from which a line through the residuals y is fitted.
    double count
    double x
    double xx
    double y
    double xy


cdef inline void add(Line* sums, Line more, double sign) noexcept:
    sums[0] = Line(
        sums.count + sign * more.count, sums.x + sign * more.x, sums.xx + sign * more.xx,
        sums.y + sign * more.y, sums.xy + sign * more.xy,
    )


cdef inline double explained(Line sums) noexcept:
    cdef double spread = sums.xx - sums.x * sums.x / sums.count
    cdef double covariance = sums.xy - sums.x * sums.y / sums.count
    return sums.y * sums.y / sums.count + covariance * covariance / (spread + 1e-9 * sums.count)
