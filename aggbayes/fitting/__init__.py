"""What both models take and give: options, problems, estimates, sampling and diagnostics."""
