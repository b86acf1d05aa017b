"""Tables in, load readings on one grid out."""
