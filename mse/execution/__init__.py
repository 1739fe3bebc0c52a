"""Running replicates on cores, devices or a cluster, with checkpoints."""
