"""Several steppers side by side: one for each asset of a market, and one for its short rate."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject
from libc.string cimport memcpy

from mccore.buffers cimport CACHE_LINE, address
from mccore.random.source cimport Source, allot_factors, skip_factors
from mccore.special.elementary cimport exp, log
from mccore.steppers.stepper cimport PRICE, Stepper, reverse_proportional
from mccore.tape cimport Gradient, beyond, dot, recall, record
from mccore.tile cimport TILE, Tile, add_row, fill, ruined, state_row


cdef struct Part:
    PyObject* stepper
    const double* places  # the row of the whole state for each of its model's rows
    Py_ssize_t published  # how many those are
    Py_ssize_t first_row  # of its own state, which is working rows unless it runs in its place
    Py_ssize_t asset  # or -1 for the short rate
    Py_ssize_t drivers
    Py_ssize_t diffusion_factors  # that it draws for itself, beside its drivers
    Py_ssize_t jump_factors
    Py_ssize_t scratch  # the offset of its own bytes
    Py_ssize_t first_slot  # of its gradient, which ends with its spot
    double spot
    bint in_levels
    bint earns_rate


@cython.final
cdef class Joint(Stepper):
    """Each of the `parts` is (stepper, places, drivers, earns_rate). They step in this order.

    A part's `places` are the rows of the whole state that its model's rows fill. Its first is an
    asset's price if that is below the number of `spots`. Its first normals of a step are so many
    `drivers`, which `Correlated` must supply. The prices are in levels if those of any part are.

    Under random rates, `numeraire` is the row that a part before the assets fills. The price of a
    part that `earns_rate` then grows with it. `pays` says whether any part has cash dividends.
    """

    cdef Part* parts
    cdef Py_ssize_t count, assets, numeraire, dividends_row
    cdef bint in_levels

    def __init__(self, parts, spots, Py_ssize_t numeraire=0, bint pays=False):
        self.arguments = parts, spots, numeraire, pays
        self.count, self.assets, self.numeraire = len(parts), len(spots), numeraire
        memory = np.zeros(self.count * sizeof(Part) // sizeof(void*) + 1, "uintp")
        self.storage.append(memory)
        self.parts = <Part*>address(memory, "uintp", memory.size)
        self.steps, self.rows = parts[0][0].steps, sum([len(each[1]) for each in parts])
        places = sorted([place for each in parts for place in each[1]])
        if places != list(range(self.rows)) or not 0 <= numeraire < self.rows >= self.assets:
            raise ValueError(f"the parts must fill each of {self.rows} rows once")
        cdef Py_ssize_t i
        for i in range(self.count):
            self.describe(self.parts + i, parts[i], spots)
            self.in_levels |= self.parts[i].in_levels
        for i in range(self.count):
            self.allocate(self.parts + i)
        self.dividends_row = self.rows if pays else 0
        self.rows += pays * self.assets

    cdef void describe(self, Part* part, tuple given, object spots) except *:
        cdef Stepper stepper = given[0]
        _, places, part.drivers, part.earns_rate = given
        if stepper.steps != self.steps or not 0 < len(places) <= stepper.rows:
            raise ValueError(f"each part must have {self.steps} steps, and a row for each place")
        part.stepper, part.published = <PyObject*>stepper, len(places)
        part.places = self.keep(places, len(places))
        part.asset, part.spot = (places[0], spots[places[0]]) if places[0] < len(spots) else (-1, 0)
        count, _, part.jump_factors = stepper.factors(False)
        part.diffusion_factors = count - part.jump_factors - part.drivers
        part.in_levels = stepper.is_in_levels(False)

    cdef void allocate(self, Part* part) except *:
        cdef bint passes_shocks = self.passes_shocks
        part.first_slot = self.enclose(<Stepper>part.stepper)
        self.declare([part.spot * self.converts(part)], [])
        self.recorded += self.converts(part) + 2 * (part.earns_rate and part.in_levels)
        self.passes_shocks |= passes_shocks and not part.drivers
        part.scratch = self.scratch
        self.scratch += ((<Stepper>part.stepper).scratch + CACHE_LINE - 1) & -CACHE_LINE
        if (<Stepper>part.stepper).rows == 1 and part.in_levels == self.in_levels:
            part.first_row, part.published = <Py_ssize_t>part.places[0], 0
        else:
            part.first_row = self.rows
            self.rows += (<Stepper>part.stepper).rows

    def factors(self, bint conditional):
        each = [part[0].factors(False) for part in self.arguments[0]]
        return sum([x[0] for x in each]), each[0][1], sum([x[2] for x in each])

    cdef void start(self, Tile* tile) noexcept nogil:
        cdef Tile own
        cdef Py_ssize_t i
        tile.in_levels = self.in_levels
        for i in range(self.count):
            enter(self.parts + i, tile, &own)
            fill(own.state, 0, own.size)
            (<Stepper>self.parts[i].stepper).start(&own)
            self.publish(self.parts + i, &own, tile)

    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil:
        cdef Tile own
        cdef Py_ssize_t i
        tile.dividends = NULL
        for i in range(self.count):
            enter(self.parts + i, tile, &own)
            self.fetch(self.parts + i, tile, &own)
            (<Stepper>self.parts[i].stepper).resume(&own, taken)
            self.publish(self.parts + i, &own, tile)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double earlier[TILE]  # the numeraire's row, before this step
        cdef Tile own
        cdef const Part* part
        cdef char* scratch = source.scratch
        cdef Py_ssize_t i
        if self.numeraire:
            memcpy(earlier, state_row(tile, self.numeraire), tile.size * sizeof(double))
        tile.dividends = NULL
        for i in range(self.count):
            part = self.parts + i
            enter(part, tile, &own)
            if part.earns_rate:  # first, as a dividend must come last
                compound(&own, earlier, state_row(tile, self.numeraire))
            source.scratch, source.drivers.left = scratch + part.scratch, part.drivers
            allot_factors(source, part.diffusion_factors, part.jump_factors)
            (<Stepper>part.stepper).advance(&own, step, source)
            skip_factors(source)
            self.publish(part, &own, tile)
            if self.converts(part):
                record(tile, state_row(tile, part.asset))
        source.scratch = scratch

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef double earlier[TILE]  # the adjoint of the numeraire's row, before this step
        cdef Tile own
        cdef const Part* part
        cdef double* shocks = tile.tape.shocks
        cdef Py_ssize_t i, drivers = tile.tape.drivers, first = 0
        fill(earlier, 0, tile.size)
        for i in range(self.count):
            first += self.parts[i].drivers
        for i in range(self.count - 1, -1, -1):
            part = self.parts + i
            enter(part, tile, &own)
            if tile.dividends != NULL and part.asset >= 0:
                own.dividends = tile.dividends + part.asset * TILE
            self.reverse_publish(
                part, &own, tile, recall(tile) if self.converts(part) else NULL, gradient
            )
            first -= part.drivers
            tile.tape.shocks = shocks + first * TILE
            tile.tape.drivers = part.drivers if drivers else 0
            (<Stepper>part.stepper).reverse(&own, step, beyond(gradient, part.first_slot))
            if part.earns_rate:
                reverse_compound(&own, earlier, state_row(tile, self.numeraire))
        if self.numeraire:
            add_row(state_row(tile, self.numeraire), earlier, tile.size)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        cdef double spots[TILE]
        cdef Tile own
        cdef const Part* part
        cdef Py_ssize_t i
        for i in range(self.count):
            part = self.parts + i
            enter(part, tile, &own)
            fill(spots, part.spot, tile.size)
            self.reverse_publish(part, &own, tile, spots, gradient)
            (<Stepper>part.stepper).reverse_start(&own, beyond(gradient, part.first_slot))

    cdef void reverse_publish(
        self, const Part* part, Tile* own, Tile* tile, const double* prices, Gradient gradient
    ) noexcept nogil:
        """Move the adjoints of a part's places to its own rows."""
        cdef double* place
        cdef Py_ssize_t row, i, n = tile.size
        cdef Py_ssize_t spot_slot = part.first_slot + (<Stepper>part.stepper).slots
        for row in range(part.published):
            place = state_row(tile, <Py_ssize_t>part.places[row])
            if row == PRICE and self.converts(part):
                gradient.sums[spot_slot] += dot(place, prices, n) / part.spot
                for i in range(n):  # vectorised
                    place[i] *= prices[i]
            add_row(state_row(own, row), place, n)
            fill(place, 0, n)

    cdef void publish(self, const Part* part, const Tile* own, Tile* tile) noexcept nogil:
        """Copy a part's rows and its dividend to their places."""
        cdef double* out
        cdef const double* x = own.state
        cdef double spot = part.spot
        cdef Py_ssize_t row, i, n = tile.size
        for row in range(part.published):
            out = state_row(tile, <Py_ssize_t>part.places[row])
            if row == PRICE and self.converts(part):
                for i in range(n):  # vectorised
                    out[i] = spot * exp(x[i])
            else:
                memcpy(out, state_row(own, row), n * sizeof(double))
        if own.dividends == NULL or not self.dividends_row:
            return
        out = state_row(tile, self.dividends_row)
        if tile.dividends == NULL:
            tile.dividends = out
            fill(out, 0, self.assets * TILE)
        memcpy(out + part.asset * TILE, own.dividends, n * sizeof(double))

    cdef void fetch(self, const Part* part, const Tile* tile, Tile* own) noexcept nogil:
        """Copy a part's rows from their places."""
        cdef const double* x
        cdef double* out = own.state
        cdef double logarithm, spot = part.spot
        cdef Py_ssize_t row, i, n = tile.size
        for row in range(part.published):
            x = state_row(tile, <Py_ssize_t>part.places[row])
            if row == PRICE and self.converts(part):
                for i in range(n):  # vectorised
                    logarithm = log(x[i] / spot)
                    out[i] = logarithm if x[i] > 0 else ruined()
            else:
                memcpy(state_row(own, row), x, n * sizeof(double))

    cdef inline bint converts(self, const Part* part) noexcept nogil:
        """Does the part keep the logarithm of a price that the whole keeps in levels?"""
        return part.asset >= 0 and part.in_levels != self.in_levels


cdef inline void enter(const Part* part, const Tile* tile, Tile* own) noexcept nogil:
    """Make the tile that a part sees."""
    own.size, own.first, own.cancelled = tile.size, tile.first, tile.cancelled
    own.state, own.in_levels = state_row(tile, part.first_row), part.in_levels
    own.conditional, own.control_path, own.dividends = False, NULL, NULL
    own.reads, own.tape = part.published, tile.tape
    while own.reads > 1 and part.places[own.reads - 1] >= tile.reads:
        own.reads -= 1


cdef inline void compound(Tile* tile, const double* before, const double* after) noexcept nogil:
    """Let the price grow as the random part of the bank account has over this step."""
    cdef double* price = state_row(tile, PRICE)
    cdef Py_ssize_t i
    if tile.in_levels:
        record(tile, price)
        for i in range(tile.size):  # vectorised
            price[i] *= exp(after[i] - before[i])
        record(tile, price)
    for i in range(0 if tile.in_levels else tile.size):  # vectorised
        price[i] += after[i] - before[i]


cdef inline void reverse_compound(Tile* tile, double* before, double* after) noexcept nogil:
    cdef double in_logs[TILE]
    cdef const double* adjoint = state_row(tile, PRICE)
    cdef const double* grown
    cdef Py_ssize_t i
    if tile.in_levels:
        grown = recall(tile)
        for i in range(tile.size):  # vectorised
            in_logs[i] = adjoint[i] * grown[i]
        reverse_proportional(tile, recall(tile), grown)
        adjoint = in_logs
    for i in range(tile.size):  # vectorised
        after[i] += adjoint[i]
        before[i] -= adjoint[i]
