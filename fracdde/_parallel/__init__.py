"""Workers and clusters, which sweeps, ensembles and fits share."""
