"""Arrays in, arrays out. No pandas, PyMC or files."""
