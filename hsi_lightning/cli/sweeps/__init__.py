"""Many jobs on Hydra's launchers."""
