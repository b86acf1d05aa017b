"""Invented networks with their truth, and the demo that is made from one."""
