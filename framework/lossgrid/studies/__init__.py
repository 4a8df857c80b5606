"""Work that changes a deal and evaluates it again: calibration, histories and scenarios."""
