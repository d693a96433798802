"""The simulation that turns a plan's forces and torques into the motion."""
