"""Backbones, DyNet, the PD controller, the rollout, losses, metrics and LightningModules."""
