"""Accuracy against motion capture, force plates and markers: `make eval EXP=mocap`. Not a public interface."""
