"""Observers watch a trajectory as it is integrated. A new analysis adds one, and touches no engine."""
