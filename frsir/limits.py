"""Sizes past which a request is refused before memory is taken (see docs/scenarios.md)."""

POPULATION = 10**12
MESA_POPULATION = 10**7
CONTINUOUS_POPULATION = 10**8
NODES = 10**7
LINKS = 10**8
MESA_LINKS = 2 * 10**6
STEPS = 10**7
RECORDED_TIMES = 10**6 + 1
RECORDED_VALUES = 10**7  # times × series
REPLICATES = 2 * 10**7
WORKERS = 1024
SWEEP_POINTS = 10**4
COMPARTMENTS = 50
FLOWS = 200
GROUPS = 100
SETTINGS = 20
INTERVENTIONS = 50
REPEATS = 10**4  # of one intervention, or of the seasons
MULTIPLIER = 1e6
NAME = 40  # characters
DURATIONS = 200_000  # rows
COUNTED_DURATIONS = 2 * 10**6
COUNTS = 100_000
SERIES = 50
DELAY_WORK = 10**9  # steps × the steps of a delay
FREE_KEYS = 20
UNCERTAIN_KEYS = 50
DRAWS = 10**6  # rows of a table
SENSITIVITY_SAMPLES = 2**17
FORECAST_PATHS = 10**6
FORECAST_VALUES = 5 * 10**7  # paths × counts
PARTICLES = 10**7
FILTER_BYTES = 2 * 2**30
FILE_BYTES = 20 * 2**20
EDGE_LIST_BYTES = 200 * 2**20
TABLE_COLUMNS = 20_000
PATH_BYTES = 8 * 2**30
TABLE_CELLS = 10**8
# Rates and times beyond this, either way, would overflow in products.
MAGNITUDE = 1e30
# Over one continuous solution: contacts of a susceptible, and lifetimes.
CONTACTS = 10**9
LIFETIMES = 30_000

# Work for laws without a mixture, in multiply-adds: some tens of seconds each.
CONVOLUTION_WORK = 10**11
COVARIANCE_WORK = 10**10  # past this, fluctuations are predicted at some fifty times
BACKWARD_WORK = 3 * 10**11
WALK_STEPS = 2 * 10**5
