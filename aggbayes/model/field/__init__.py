"""The field model: its data-chosen constants (`design`) and its PyMC graph (`graph`)."""
