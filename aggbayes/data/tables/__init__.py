"""Files, folders and frames in, tables of raw cells out."""
