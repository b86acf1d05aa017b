"""Load series as files for spreadsheets, OpenDSS and pandapower."""
