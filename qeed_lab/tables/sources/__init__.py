"""Any file or object of measured data as a table."""
