# A graph is an array of nodes, each after its operands. A program is a graph that has been put in
# order of date and given registers. A register is a row of a tile, and a condition is 1 or 0.

cpdef enum Op:
    # Functions of the operands a, b and c, and of the table of numbers
    NUMBER  # numbers[k]
    ADD
    SUBTRACT
    MULTIPLY
    DIVIDE
    POWER
    MAXIMUM
    MINIMUM
    LESS
    LESS_EQUAL
    EQUAL
    NOT
    OR  # a + b - a b, which also holds for the probabilities of independent events
    WHERE  # b if a is 1, c if it is 0, and their weighted mean if it is a probability
    ABSOLUTE
    FLOOR
    EXP
    LOG
    SQRT
    SINE
    COSINE
    NORMAL_CDF
    RAMP  # a < b, smoothed: it rises from 0 to 1 as (b - a) numbers[k] + numbers[k + 1] does
    TABLE  # a piecewise quadratic in a. numbers[k] counts its pieces, and they follow
    PAY  # a + b c numbers[k], where c is ignored if the weight b is 0
    # Observations of the paths
    SPOT  # of asset k
    LOG_RETURN  # ln(spot / today's) of asset k, where the tile keeps that
    STATE  # row k of the model's state, which is at least the constant a, or 0 if that is absent
    DEFLATOR  # exp(a - row k), the random part of a discount factor. Its range is taken to be 1
    DRAW  # the standard normal of uncertain input k
    HEIGHT  # the price a of asset k, on the scale of its Brownian bridge
    # Windows of continuous monitoring of asset k. Every step updates an open window's register.
    OPEN_LOW
    OPEN_HIGH
    OPEN_TOUCH  # of the heights a, below, and b, above. Either may be absent
    READ_EXTREME  # the price that window a has reached
    READ_TOUCH  # whether window a has been touched. b and c keep its heights alive
    CLOSE  # window a. The assembler adds this after the window's last reading
    # Exercise decisions
    FEATURE  # a is the kth variable of the next decision. b is the feature before it
    DECIDE  # the continuation value less the exercise value, by regression k, where b is not 0
    HOLDING  # of hedge k, from decision a
    OUTPUT  # a is the kth result


cdef struct Node:
    int op
    int a  # each operand is a node's index, or -1
    int b
    int c
    int k


cdef struct Instruction:
    int op
    int a  # each operand is a register, or -1
    int b
    int c
    int k
    int out
    int date


cdef struct Piece:
    # From its knot to the next, the function is value + d (slope + d bend), at a distance d.
    double knot
    double value
    double slope
    double bend


cdef inline bint opens_window(int op) noexcept nogil:
    return Op.OPEN_LOW <= op <= Op.OPEN_TOUCH


cdef inline object bad_reference(Py_ssize_t at):
    return ValueError(f"instruction {at} refers to something that it was not given")


cdef const Node* checked_nodes(object nodes) except? NULL
cdef object checked_code(object code, const double* numbers, Py_ssize_t slots)
