"""Search strain that is already recorded: in one go, or in pieces on a cluster."""
