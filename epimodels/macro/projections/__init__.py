"""Local projections. Their equations are in `inference.macro.projections`."""
