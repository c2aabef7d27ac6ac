"""The sizes past which work is refused at once. docs/reference/limits.md lists them for users."""

STATES = 200
PHASES = 500
EFFECTS = 500  # of one transition in a fit
DESIGN_CELLS = 300_000_000  # its rows times its effects
PARAMETRIC_STRATA = 100
TIMES = 100_000
TABLE_ROWS = 100_000_000
TABLE_COLUMNS = 2_000
TABLE_BYTES = 4 * 2**30
SETTINGS_BYTES = 16 * 2**20
MODEL_BYTES = 2**29  # a Cox baseline has a line for each time of an event
SOJOURNS = 200_000_000
PATH_SHARE = 100  # one path may hold 1/PATH_SHARE of the sojourns allowed
CHAIN_STATES = 150_000  # of the Markov chain of a system
INDIVIDUALS = 5_000_000  # of a system, present at one time
INSTANT_STEPS = 1_000  # transitions of each individual while no time passes
EXPRESSION_LENGTH = 5_000  # characters
EXPRESSION_DEPTH = 100
