"""The true counts: what the records, the bills and then the loads say about them."""
