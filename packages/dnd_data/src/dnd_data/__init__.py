"""The body model, the motion records, file readers, simulated cameras and LightningDataModules."""
