"""Files and frames in, one validated network out."""
