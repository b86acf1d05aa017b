"""Sizes past which input is refused before memory is spent. All are far above real use."""

MAX_CLASSES = 32
MAX_CONSUMERS = 100_000  # on one transformer
MAX_SLOTS = 1440  # a day
MAX_BASIS = 288
MAX_SPAN_YEARS = 30  # from the first reading to the last
MAX_DECOMPRESSED_BYTES = 8 * 2**30
