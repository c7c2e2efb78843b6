"""The limits past which a script is refused before any work starts."""

MAX_CHARACTERS = 100_000
# Each elif, bracket and operator of a chain is one level. The interpreter recurses a few frames a level.
MAX_DEPTH = 100
MAX_BLOCKS = 50
MAX_TERMS = 200
MAX_MARKS = 20
MAX_MARK_LENGTH = 100
# Every calendar day for over fifty years. It holds for a schedule and for a list.
MAX_ITEMS = 20_000
# Each date to come gets a value function. Dates that only monitor prices do not count.
MAX_DATES = 2_000
# Each number that is carried from one date to the next is an input of those functions.
MAX_STATE = 64
# Every simulated point does a date's operations. Those of all dates take about a second to check.
MAX_OPERATIONS_A_DATE = 20_000
MAX_OPERATIONS = 500_000
