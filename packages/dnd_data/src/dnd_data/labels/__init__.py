"""Contacts, supports and forces that clean motion implies, for training."""
