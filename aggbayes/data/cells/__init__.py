"""What a header or a cell says: words, numbers, dates and clock times."""
