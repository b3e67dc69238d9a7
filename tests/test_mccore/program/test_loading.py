"""A malformed program is refused when it is loaded. tools/fuzz_programs.py looks for more."""

import numpy as np
import pytest

from mccore.program.graph import Op
from mccore.program.interpreter import Interpreter
from mccore.program.sweeps import Sweeps
from mccore.steppers.programmed import Programmed

OP, A, B, C, K, OUT, DATE = range(7)
LARGEST = 2**31 - 1
NUMBERS = [3.0, 2.0, 0, 0, 1, 0, 1, 1, 0, 0]  # a constant, and then a table of two pieces
CODE = np.array(
    [
        [Op.NUMBER, -1, -1, -1, 0, 0, -1],
        [Op.STATE, -1, -1, -1, 0, 1, 1],
        [Op.TABLE, 1, -1, -1, 1, 2, 1],
        [Op.ADD, 0, 2, -1, 0, 1, 1],
        [Op.OUTPUT, 1, -1, -1, 0, 2, 1],
    ],
    np.intc,
)
BRIDGE = [[0.04, 0.0]]


def interpreter(code=CODE, numbers=NUMBERS, indices=(0, 1), **others):
    return Interpreter(code, numbers, indices, [1.0], [False], **others)


def in_logs(code=CODE, numbers=NUMBERS):
    return interpreter(numbers=numbers, code_in_logs=code)


def sweeps(code=CODE, numbers=NUMBERS):
    return Sweeps(code, numbers, np.ones(len(numbers)), True)


def changed(row, column, value):
    code = CODE.copy()
    code[row, column] = value
    return code


every_loader = pytest.mark.parametrize("load", [interpreter, in_logs, sweeps])

FAULTS = {
    "negative operation": (3, OP, -1),
    "unknown operation": (3, OP, len(Op)),
    "operand before the registers": (3, A, -2),
    "operand beyond the registers": (3, A, LARGEST),
    "operand that is not yet written": (2, A, 3),
    "absent operand": (3, B, -1),
    "absent output": (4, A, -1),
    "unused operand out of range": (3, C, -(2**31)),
    "result over its operand": (3, OUT, 2),
    "negative result": (4, OUT, -1),
    "huge result": (4, OUT, 2**22),
    "huge output": (4, K, 2**22),
    "row that overflows": (1, K, LARGEST),
    "number beyond the last": (0, K, len(NUMBERS)),
    "table beyond the numbers": (2, K, 0),
    "table of no pieces": (2, K, 2),
}


@every_loader
def test_the_sound_program_is_accepted_however_it_lies_in_memory(load):
    unaligned = np.frombuffer(b"\0" + CODE.tobytes(), np.intc, offset=1).reshape(CODE.shape)
    for code in (CODE, np.asfortranarray(CODE), unaligned):
        assert load(code).outputs == 1


@every_loader
@pytest.mark.parametrize("fault", FAULTS)
def test_a_malformed_instruction_is_refused(load, fault):
    with pytest.raises(ValueError, match=f"instruction {FAULTS[fault][0]} "):
        load(changed(*FAULTS[fault]))


@every_loader
@pytest.mark.parametrize("pieces", [-1, 0.5, 3, 1e300, np.nan])
def test_a_table_must_lie_within_the_numbers(load, pieces):
    with pytest.raises(ValueError, match="instruction 2 refers"):
        load(numbers=[3.0, pieces, *NUMBERS[2:]])


@every_loader
def test_a_ramp_needs_two_numbers(load):
    load(changed(3, [OP, K], [Op.RAMP, len(NUMBERS) - 2]))
    with pytest.raises(ValueError, match="instruction 3 refers"):
        load(changed(3, [OP, K], [Op.RAMP, len(NUMBERS) - 1]))


@every_loader
@pytest.mark.parametrize(
    "code", [CODE.tolist(), CODE.ravel(), CODE.T, CODE[:, :, None], CODE.astype(float), "code"]
)
def test_code_must_be_an_array_of_instructions(load, code):
    with pytest.raises((TypeError, ValueError), match=r"code must|values of intc"):
        load(code)


@pytest.mark.parametrize(("row", "date"), [(0, -2), (1, -1), (3, 0), (4, 2), (4, LARGEST)])
def test_dates_must_rise_within_the_indices(row, date):
    with pytest.raises(ValueError, match=f"instruction {row} cannot run on date {date}"):
        interpreter(changed(row, DATE, date))


@pytest.mark.parametrize("indices", [[], [1, 0], [-1, 1], [0, 0.5], [0, 2**40], [[0, 1]], None])
def test_indices_must_be_rising_whole_numbers_of_a_likely_size(indices):
    with pytest.raises(ValueError, match="indices must"):
        interpreter(indices=indices)


@pytest.mark.parametrize(
    ("rows", "sides"), [([0, 0], -1), ([0, 0], 2**62), ([-(2**63), 0], 1), ([np.nan, 0], 1)]
)
def test_monitoring_must_name_rows_and_sides_that_can_exist(rows, sides):
    interpreter(monitoring=(BRIDGE, [0, 0], 1, True))
    with pytest.raises(ValueError, match=r"(rows|sides) must"):
        interpreter(monitoring=(BRIDGE, rows, sides, True))


def test_a_policy_cannot_lack_a_regression():
    with pytest.raises(TypeError, match="policy must"):
        interpreter(policy=(None,))


@pytest.mark.parametrize("table", [np.zeros(4), [[0.0]]])
def test_a_table_of_outputs_must_have_two_axes(table):
    with pytest.raises(TypeError, match="table must"):
        interpreter(table=table)


@pytest.mark.parametrize(
    "change",
    [
        {"lengths": [0.0]},
        {"lengths": [np.nan]},
        {"normals": 2**61},
        {"normals": -1},
        {"length_slot": len(NUMBERS)},
    ],
    ids=str,
)
def test_a_step_refuses_lengths_and_counts_that_it_cannot_use(change):
    given = {"length_slot": 0, "normals": 1, "today": [1.0], "lengths": [0.5], "faults": ("",)}
    Programmed(CODE, NUMBERS, **given)
    with pytest.raises(ValueError, match="length"):
        Programmed(CODE, NUMBERS, **given | change)
