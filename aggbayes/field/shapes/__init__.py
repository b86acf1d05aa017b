"""The curves given their levels, and the regressions that estimate them."""
