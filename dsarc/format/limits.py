"""The format's limits. A reader checks each before it allocates, and a writer stays inside."""

MAX_PAYLOAD = 1 << 29
"""Bytes in one record's payload."""
MAX_BLOCK = 1 << 28
"""Bytes that one block decodes to, and samples in all its images."""
MAX_BAND = 1 << 24
"""Samples that the raster codec codes together: all of a block's, or one band of its only image."""
MAX_BANDS = 1 << 8
"""Bands in one image."""
MAX_ROWS = 1 << 20
"""Values in one column, and the records in one nested block."""
MAX_MEMBERS = 1 << 17
"""Members in one names record."""
MAX_DENSITY = 1 << 11
"""The weight of a names record's members, for each byte that it has."""
MAX_ATTRIBUTES = 1 << 14
"""Extended attributes of one member."""
MAX_IMAGES = 1 << 16
"""Images, pieces or JPEG frames in one block."""
MAX_TEXT = 1 << 26
"""Bytes in one packed string, and in all the paths of one names record."""
MAX_PATH = 1 << 16
"""Bytes in one path."""
MAX_SIDE = 1 << 20
"""Pixels along one side of an image."""
MAX_ARENA = 1 << 26
"""Samples in a band when each image has 8 more columns and 5 more rows."""
MAX_CELL = 1 << 16
"""Bytes in one cell of parity."""
MAX_TILES = 1 << 23
"""Tiles of JPEG coefficients in one block."""
MAX_DICTIONARY = 1 << 20
"""Bytes in the dictionary of a JPEG model."""
MAX_CELLS = 1 << 24
"""Cells in one block of a table, its rows, or the integers in one block of lists."""
MAX_COLUMNS = 1 << 12
"""Columns in one block of a table."""
MAX_SOURCED = 1 << 26
"""The cells of a column, times the sources that one of its predictors names."""
MAX_PLAN = 1 << 22
"""Bytes in the plan of one block of a table."""
MAX_CANVAS = 1 << 25
"""Pixels in a band of graphics when each image has 6 more columns and 4 more rows."""
MAX_NESTING = 3
"""Nested blocks, one inside another."""
MAX_EXPANSION = 1 << 29
"""Bytes in the inner streams of a nested block and of all those inside it."""
MAX_MIXED = 1 << 24
"""Bytes in one block of the byte codec."""
MAX_CODE_DEPTH = 24
"""Decisions that the byte codec takes for one byte."""
MAX_LAG = 1 << 16
"""Bytes in a stride or a tap of the byte codec."""
MAX_DEEP_WIDTH = 1 << 14
"""Pixels in a row, for the deep codec."""
MAX_DEEP_CELLS = 1 << 25
"""For the deep codec: `(height + 10) * (width + 10) * (channels + 1)` of an image or a band."""
MAX_QUICK_WIDTH = 1 << 16
"""Pixels in a row, for the quick codec."""
