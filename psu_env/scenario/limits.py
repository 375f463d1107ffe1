"""The largest input that is accepted. Each limit is far above real use, and may only ever rise."""

SCENARIO_FILE_BYTES = 4 * 2**20
TABLE_FILE_BYTES = 256 * 2**20
UNPACKED_BYTES = 2**30  # of a workbook or a Parquet file
TABLE_ROWS = 2_000_000
TABLE_COLUMNS = 4096
TABLE_CELLS = 50_000_000
HOURS = 2_000_000
RESERVOIRS = 100
PLANTS = 100
UNITS_PER_PLANT = 100
STORAGE_UNITS = 1000
THERMAL_UNITS = 2000
START_CATEGORIES = 10
RESERVE_PRODUCTS = 8
HEAD_RANGES = 200
CURVE_POINTS = 100
LEVEL_POINTS = 1000
NAME_CHARACTERS = 200
MAGNITUDE = 1e15  # of any number, so that sums and products of them stay finite
