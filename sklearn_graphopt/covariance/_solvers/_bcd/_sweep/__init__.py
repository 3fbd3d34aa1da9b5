"""The parts of `DualSweeper`."""
