"""Sizes past which input is refused before memory is spent. All are far above real use."""

MAX_CLASSES = 32
MAX_CONSUMERS = 1_000_000_000  # on one transformer
MAX_SLOTS = 1440  # a day
MAX_BASIS = 288
MAX_SPAN_YEARS = 30  # from the first reading to the last
YEARS = range(1900, 2200)  # in which a date may lie
MAX_DECOMPRESSED_BYTES = 4 * 2**30  # of text held at once; Parquet is read piece by piece
MAX_EXPANSION = 200  # decompressed over compressed size, once past EXPANSION_FREE_BYTES
EXPANSION_FREE_BYTES = 64 * 2**20
MAX_COLUMNS = 100_000
MAX_SHEET_CELLS = 50_000_000  # in the rectangle that a sheet's cells span
MAX_GRID_CELLS = 400_000_000  # transformer-days times slots, held at once
