"""What every layer uses: errors, findings, limits, safe files, progress and parallel work."""
