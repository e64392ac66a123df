"""What a run writes as it goes: checkpoints, and results that do not fit in memory."""
